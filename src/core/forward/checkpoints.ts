import type { Cancel, Codec } from "../ports.ts";
import type { QueueReader } from "../storage/queue/contract.ts";
import type { State } from "../storage/state.ts";
import { errorText } from "../util/errors.ts";
import type { ForwardContext } from "./options.ts";
import type { Progress, SavedProgress } from "./progress.ts";

/** A crash sends at most this long a stretch again. Saving more often would wear the card. */
const INTERVAL_MS = 5000;
const SPACE = "forward";
const KEY = "progress";
const CHECKSUM_DIGITS = 8;

/** Undefined if there is none, or if it is damaged: a wrong position would skip messages, a lost one only repeats them. */
export function loadProgress(state: State, codec: Codec): SavedProgress | undefined {
  const record = state.space(SPACE).get(KEY);
  if (typeof record !== "string") return undefined;
  const json = record.slice(CHECKSUM_DIGITS);
  return record.startsWith(checksum(json, codec)) ? (JSON.parse(json) as SavedProgress) : undefined;
}

function checksum(json: string, codec: Codec): string {
  return codec.crc32(new TextEncoder().encode(json)).toString(16).padStart(CHECKSUM_DIGITS, "0");
}

/** Saves the progress, and only then lets the queue give back what it covers. */
export class Checkpoints {
  readonly #context: ForwardContext;
  readonly #state: State;
  readonly #progress: Progress;
  readonly #queue: QueueReader;
  #confirmed = 0;
  #cancelTimer: Cancel | undefined;
  #closed = false;

  constructor(context: ForwardContext, state: State, progress: Progress, queue: QueueReader) {
    this.#context = context;
    this.#state = state;
    this.#progress = progress;
    this.#queue = queue;
  }

  /** The `seq` below which the queue has been told that messages are confirmed. The progress runs ahead of it. */
  get confirmed(): number {
    return this.#confirmed;
  }

  soon(): void {
    if (this.#closed) return;
    this.#cancelTimer ??= this.#context.runtime.clock.after(INTERVAL_MS, () => void this.now());
  }

  /** Never rejects. */
  async now(): Promise<void> {
    if (this.#closed) return;
    this.#cancelTimer?.();
    this.#cancelTimer = undefined;
    const { backlogStart, tail } = this.#progress;
    const confirmed = Math.min(backlogStart, tail.resend.first);
    const keepFrom = Math.min(confirmed, tail.first);
    await this.#save(JSON.stringify(this.#progress.save()));
    // Also after a failed save: on a full disk, this is what makes room for the next one.
    this.#queue.release(keepFrom, confirmed);
    this.#confirmed = confirmed;
  }

  async close(): Promise<void> {
    const last = this.now();
    this.#closed = true;
    await last;
  }

  async #save(json: string): Promise<void> {
    const { runtime, log } = this.#context;
    const space = this.#state.space(SPACE);
    const record = checksum(json, runtime.codec) + json;
    if (record !== space.get(KEY)) space.put(KEY, record);
    try {
      await this.#state.save();
    } catch (error) {
      log.repeated("error", "progress", `Cannot save how far the backlog has been sent: ${errorText(error)}`);
    }
  }
}
