import { drainMicrotasks } from "bun:jsc";

/** Simulated time: it jumps from one scheduled event to the next. */
export class Timeline {
  now = 0;
  /** Latest first, so the next is popped. */
  #events = [];

  after(milliseconds, run) {
    const event = { at: this.now + Math.max(0, milliseconds), run };
    this.#events.splice(this.#events.findLastIndex((other) => other.at > event.at) + 1, 0, event);
    return () => {
      const index = this.#events.lastIndexOf(event);
      if (index >= 0) this.#events.splice(index, 1);
    };
  }

  /** Runs until the condition holds or the time is up, and returns whether it held. */
  async runUntil(condition, milliseconds = 600_000) {
    const deadline = this.now + milliseconds;
    // Microtasks cannot be drained from inside a microtask, so leave the current one first.
    await new Promise(setImmediate);
    while (true) {
      drainMicrotasks();
      if (condition()) return true;
      if (!(this.#events.at(-1)?.at <= deadline)) break;
      const { at, run } = this.#events.pop();
      this.now = at;
      run();
    }
    this.now = deadline;
    return false;
  }

  async pass(milliseconds) {
    await this.runUntil(() => false, milliseconds);
  }

  /** Lets time pass until a promise settles, and gives its outcome. */
  async complete(promise, milliseconds) {
    let settled = false;
    const settle = () => {
      settled = true;
    };
    promise.then(settle, settle);
    if (!(await this.runUntil(() => settled, milliseconds))) throw new Error("It never finished");
    return await promise;
  }
}
