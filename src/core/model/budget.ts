import { PayloadError } from "./problem.ts";

/** Work is counted in characters. A value or a problem counts for this much, besides its text. */
export const VALUE_COST = 32;
export const PROBLEM_COST = 1000;
const ALLOWED_PER_BYTE = 32;
const MIN_ALLOWED = 16 * 2 ** 20;
const ALLOWED_PER_BATCH = 32 * 2 ** 20;

/**
 * Limits the time and memory that mapping takes. A limit on the payload's size is not enough: a long name that is sent
 * once may be repeated for every value, and one bit may be a value. It reads no clock, so its outcome is repeatable.
 */
export class MappingBudget {
  #spent = 0;
  #limit = Number.POSITIVE_INFINITY;

  /** Whether the messages so far are enough for one batch. */
  get isBatchFull(): boolean {
    return this.#spent > ALLOWED_PER_BATCH;
  }

  get isOverspent(): boolean {
    return this.#spent > this.#limit;
  }

  /** Counts work towards the batch only. */
  note(characters: number): void {
    this.#spent += characters;
  }

  /** Starts the allowance of the next message. */
  open(payloadBytes: number): void {
    this.#limit = this.#spent + Math.max(MIN_ALLOWED, ALLOWED_PER_BYTE * payloadBytes);
  }

  /** Throws PayloadError past the allowance. Each later call throws too, so catching the error does not help. */
  spend(characters: number, values = 0): void {
    this.#spent += characters + VALUE_COST * values;
    if (!this.isOverspent) return;
    const fault = "the message is past the limit on work: it has too many values, long paths or problems for its size";
    throw new PayloadError(`${fault}; send smaller batches`, "limit");
  }

  spendOnProblem(): void {
    this.spend(PROBLEM_COST);
  }
}
