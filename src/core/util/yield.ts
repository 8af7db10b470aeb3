import type { Clock } from "../ports.ts";

/** Long work yields to I/O after about this many bytes of payloads, so that acknowledgements stay prompt. */
export const YIELD_AFTER_BYTES = 32 * 1024;

/** Resolves after the I/O that is ready has been handled. */
export function yieldToIo(clock: Clock): Promise<void> {
  return new Promise((resolve) => clock.soon(resolve));
}

export function sleep(clock: Clock, milliseconds: number): Promise<void> {
  return new Promise((resolve) => clock.after(milliseconds, resolve));
}
