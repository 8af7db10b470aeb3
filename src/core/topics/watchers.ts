import type { MessageOrigin } from "../model/message.ts";
import { topicMatches } from "../model/topics.ts";
import type { Clock } from "../ports.ts";
import type { ByteRange } from "../util/byte-ranges.ts";
import { OperatorError } from "../util/errors.ts";
import type { RecordedMessage } from "./list.ts";
import { MAX_KEPT_BYTES } from "./payload-buffer.ts";

const MAX_WATCHERS = 8;
/** What can wait for one watcher. This also limits the work of one `take`, whose messages are then mapped. */
const MAX_WAITING_MESSAGES = 500;
const MAX_WAITING_BYTES = 256 * 1024;
/** A watcher that has not asked for this long is taken to have ended. */
const ABANDONED_MS = 30_000;

interface Watcher {
  readonly filter: string;
  messages: RecordedMessage[];
  bytes: number;
  skipped: number;
  askedAt: number;
}

export interface WatchedMessages {
  readonly messages: readonly RecordedMessage[];
  /** How many later messages did not fit. */
  readonly skipped: number;
}

/** Collects messages for each `watch` command until it asks for them. If it asks too slowly, messages are skipped. */
export class Watchers {
  readonly #clock: Clock;
  readonly #watchers = new Map<string, Watcher>();

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Runs for every message. */
  note(origin: MessageOrigin, payload: ByteRange): void {
    if (this.#watchers.size === 0) return;
    this.#dropAbandoned();
    for (const watcher of this.#watchers.values()) {
      if (watcher.filter !== "#" && !topicMatches(watcher.filter, origin.topic)) continue;
      if (watcher.messages.length >= MAX_WAITING_MESSAGES || watcher.bytes >= MAX_WAITING_BYTES) {
        watcher.skipped++;
        continue;
      }
      const kept = new Uint8Array(payload.view().subarray(0, MAX_KEPT_BYTES));
      watcher.messages.push({ origin, receivedAt: Math.floor(this.#clock.now()), size: payload.length, payload: kept });
      watcher.bytes += kept.length + origin.topic.length;
    }
  }

  /** The messages since this watcher last asked. The first call starts the collecting. */
  take(id: string, filter: string): WatchedMessages {
    const { messages = [], skipped = 0 } = this.#watchers.get(id) ?? {};
    this.#watchers.delete(id);
    this.#dropAbandoned();
    if (this.#watchers.size >= MAX_WATCHERS) {
      throw new OperatorError(
        `${MAX_WATCHERS} watch commands are running, which is the limit. End one, and try again.`,
      );
    }
    this.#watchers.set(id, { filter, messages: [], bytes: 0, skipped: 0, askedAt: this.#clock.monotonic() });
    return { messages, skipped };
  }

  end(id: string): void {
    this.#watchers.delete(id);
  }

  #dropAbandoned(): void {
    const now = this.#clock.monotonic();
    for (const [id, { askedAt }] of this.#watchers) if (now - askedAt > ABANDONED_MS) this.#watchers.delete(id);
  }
}
