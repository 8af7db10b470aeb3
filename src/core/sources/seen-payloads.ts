/**
 * A broker sends a topic's retained message again at each SUBSCRIBE. To know whether it was stored before, a source
 * remembers digests of each topic's latest payloads. It must do so for live messages too: one that was published as
 * retained arrives without that flag.
 */
import type { Cancel, Clock } from "../ports.ts";
import type { Intake } from "../storage/intake.ts";
import type { State, StateSpace, Urgency } from "../storage/state.ts";
import { BoundedMap } from "../util/bounded-map.ts";
import { hashBytes } from "../util/byte-ranges.ts";

const MAX_TOPICS = 50_000;
/** All topics are saved together. So with more topics the saves are further apart, and card wear stays the same. */
const MIN_SAVE_GAP_MS = 5000;
const SAVE_GAP_PER_TOPIC_MS = 60;
/** Retained messages come only after a SUBSCRIBE. If a crash comes before the save, they are all stored again. */
const SAVE_AFTER_RETAINED_MS = 200;
const NONE = -1;

/** Two digests, so that a live message that was not retained does not make the retained one look new. */
export interface TopicDigests {
  live: number;
  retained: number;
}

export class SeenPayloads {
  /** False after a crash, when the latest live messages may be missing from the record. */
  readonly wasSavedWhole: boolean;
  readonly #name: string;
  readonly #space: StateSpace;
  readonly #clock: Clock;
  readonly #queue: Pick<Intake, "afterSync">;
  readonly #topics = new BoundedMap<number, TopicDigests>(MAX_TOPICS);
  #dueSave: { readonly isUrgent: boolean; readonly cancel: Cancel } | undefined;

  constructor(name: string, state: State, clock: Clock, queue: Pick<Intake, "afterSync">) {
    this.#name = name;
    this.#space = state.space("source-payloads");
    this.#clock = clock;
    this.#queue = queue;
    const saved = this.#space.get(name);
    // The saved form is three numbers a topic: its key and its two digests.
    const numbers = new Float64Array(saved instanceof Uint8Array ? new Uint8Array(saved).buffer : new ArrayBuffer(0));
    for (let at = 0; at < numbers.length; at += 3) {
      const [key = 0, live = NONE, retained = NONE] = numbers.subarray(at, at + 3);
      this.#topics.set(key, { live, retained });
    }
    this.wasSavedWhole = this.#space.get(this.#runningKey) === undefined;
    this.#space.put(this.#runningKey, "", "before-ack");
  }

  /** For the topic at `bytes[start..end]`. */
  of(bytes: Uint8Array, start: number, end: number): TopicDigests {
    const key = hashBytes(1, bytes, start, end) * 2 ** 22 + (hashBytes(2, bytes, start, end) >>> 8);
    const digests = this.#topics.get(key) ?? { live: NONE, retained: NONE };
    this.#topics.set(key, digests);
    return digests;
  }

  noteLive(digests: TopicDigests, digest: number): void {
    if (digests.live === digest) return;
    digests.live = digest;
    if (!this.#dueSave) this.#saveIn(Math.max(MIN_SAVE_GAP_MS, this.#topics.size * SAVE_GAP_PER_TOPIC_MS), false);
  }

  /** Returns whether the retained message is new. */
  noteRetained(digests: TopicDigests, digest: number): boolean {
    if (digests.retained === digest) return false;
    digests.retained = digest;
    if (!this.#dueSave?.isUrgent) this.#saveIn(SAVE_AFTER_RETAINED_MS, true);
    return digests.live !== digest;
  }

  close(): void {
    if (this.#dueSave) this.#save("lazy");
    this.#queue.afterSync(() => this.#space.delete(this.#runningKey));
  }

  get #runningKey(): string {
    return `${this.#name}.running`;
  }

  #saveIn(milliseconds: number, isUrgent: boolean): void {
    this.#dueSave?.cancel();
    const cancel = this.#clock.after(milliseconds, () => this.#save(isUrgent ? "before-ack" : "lazy"));
    this.#dueSave = { isUrgent, cancel };
  }

  /** It is written after the messages that it lists. Otherwise a power cut could make it skip one that was lost. */
  #save(urgency: Urgency): void {
    this.#dueSave?.cancel();
    this.#dueSave = undefined;
    const numbers = Float64Array.from([...this.#topics].flatMap(([key, { live, retained }]) => [key, live, retained]));
    this.#queue.afterSync(() => {
      this.#space.put(this.#name, new Uint8Array(numbers.buffer), urgency);
      // Asks for a commit, which saves what is urgent.
      if (urgency === "before-ack") this.#queue.afterSync(() => undefined);
    });
  }
}
