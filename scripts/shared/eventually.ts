export interface WaitOptions {
  /** Milliseconds. */
  readonly timeout?: number;
  readonly interval?: number;
  /** What is awaited, for the error. */
  readonly what?: string;
}

/** Thrown by a check to say that waiting longer cannot help. */
export class StopWaiting extends Error {}

/** Repeats `check` until it neither throws nor returns false. At the deadline, its last error is thrown. */
export async function eventually<T>(
  check: () => T | false | Promise<T | false>,
  options: WaitOptions = {},
): Promise<T> {
  const { timeout = 30_000, interval = 50, what = String(check) } = options;
  const deadline = performance.now() + timeout;
  for (;;) {
    const last = performance.now() > deadline;
    try {
      const result = await check();
      if (result !== false) return result;
    } catch (error) {
      if (last || error instanceof StopWaiting) throw error;
    }
    if (last) throw new Error(`Waited ${timeout / 1000} s for ${what}`);
    await Bun.sleep(interval);
  }
}
