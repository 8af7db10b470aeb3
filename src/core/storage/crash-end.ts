import type { StateSpace } from "./state.ts";

const KEY = "crash-end";

/**
 * State is saved ahead of the queue, so after a crash it can name messages that were lost, such as in a QoS 2
 * receipt. The next gateway finds those by their `seq`. A replay while no gateway runs gives the same numbers to
 * other messages, so the queue's end before that replay has to be remembered.
 */
export class CrashEnd {
  /** A saved `seq` at or above this belongs to a message that was lost. */
  readonly seq: number;
  readonly #space: StateSpace;
  #isNeeded = true;

  constructor(space: StateSpace, queueEnd: number) {
    this.#space = space;
    this.seq = Math.min(Number(space.get(KEY) ?? queueEnd), queueEnd);
  }

  /** Call it before appending to the queue. */
  remember(): void {
    if (this.#isNeeded) this.#space.put(KEY, String(this.seq), "before-ack");
  }

  /** Call it together with deleting the state about lost messages, so that both are saved at once. */
  forget(): void {
    this.#isNeeded = false;
    if (this.#space.get(KEY) !== undefined) this.#space.delete(KEY, "before-ack");
  }
}
