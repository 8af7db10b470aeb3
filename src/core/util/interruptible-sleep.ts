import type { Clock } from "../ports.ts";

/** A sleep that can be ended early. Only one caller may sleep at a time. */
export class InterruptibleSleep {
  readonly #clock: Clock;
  #wake: (() => void) | undefined;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  sleep(milliseconds: number): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        cancel();
        this.#wake = undefined;
        resolve();
      };
      const cancel = this.#clock.after(Math.max(0, milliseconds), wake);
      this.#wake = wake;
    });
  }

  interrupt(): void {
    this.#wake?.();
  }
}
