import type { Cancel } from "../ports.ts";
import type { Context } from "../util/context.ts";
import { learnedQuietLimit } from "./gaps.ts";
import type { TopicList } from "./list.ts";
import { hasSentSinceStart, type TopicEntry } from "./topic.ts";

const CHECK_INTERVAL_MS = 5000;
/** Commands and the page ask for a check. One that is this recent is not repeated. */
const FRESH_MS = 250;
const MAX_LOGGED_TOPICS = 5;

export interface SilenceInputs {
  /** The `expect_every` of the topic's route, in milliseconds. */
  expectEvery(topic: string): number | undefined;
  /** Whether the gateway refuses messages, so that no device can be heard. */
  isBlocked(): boolean;
}

/**
 * Marks the topics that have been quiet for too long, and logs each change. Time in which the gateway was stopped or
 * refused messages does not count, so neither raises a false alarm. A topic that was silent before stays silent.
 */
export class SilenceMonitor {
  readonly #context: Context<unknown>;
  readonly #topics: TopicList;
  readonly #inputs: SilenceInputs;
  #listeningSince: number;
  #checkedAt = Number.NEGATIVE_INFINITY;
  #loggedAt = Number.NEGATIVE_INFINITY;
  #wentSilent: TopicEntry[] = [];
  #cameBack: TopicEntry[] = [];
  #cancel: Cancel | undefined;

  constructor(context: Context<unknown>, topics: TopicList, inputs: SilenceInputs) {
    this.#context = context;
    this.#topics = topics;
    this.#inputs = inputs;
    this.#listeningSince = context.runtime.clock.monotonic();
    this.#schedule();
  }

  check(): void {
    const now = this.#context.runtime.clock.monotonic();
    if (now - this.#checkedAt < FRESH_MS) return;
    const previousCheck = Math.max(this.#checkedAt, this.#listeningSince);
    this.#checkedAt = now;
    if (this.#inputs.isBlocked()) this.#listeningSince = now;
    for (const entry of this.#topics.entries()) {
      const silent = this.#isSilent(entry, now, previousCheck);
      if (silent === entry.silent) continue;
      this.#topics.setSilent(entry, silent);
      if (silent) this.#wentSilent.push(entry);
      else if (this.#hasSentSince(entry, previousCheck)) this.#cameBack.push(entry);
    }
    if (now - this.#loggedAt >= CHECK_INTERVAL_MS) this.#logChanges(now);
  }

  /** After a reload, each topic's `expect_every` is looked up again. */
  routesChanged(): void {
    for (const entry of this.#topics.entries()) entry.expectEvery = undefined;
    this.#checkedAt -= FRESH_MS;
  }

  stop(): void {
    this.#cancel?.();
  }

  #schedule(): void {
    this.#cancel = this.#context.runtime.clock.after(CHECK_INTERVAL_MS, () => {
      this.#schedule();
      this.check();
    });
  }

  #hasSentSince(entry: TopicEntry, time: number): boolean {
    return hasSentSinceStart(entry) && entry.seenAt >= time;
  }

  #isSilent(entry: TopicEntry, now: number, previousCheck: number): boolean {
    entry.expectEvery ??= this.#inputs.expectEvery(entry.topic) ?? 0;
    const limit = entry.expectEvery || learnedQuietLimit(entry);
    if (entry.silent && !this.#hasSentSince(entry, previousCheck)) {
      // Only a longer limit ends a silence without a message.
      const quietFor = hasSentSinceStart(entry) ? now - entry.seenAt : this.#context.runtime.clock.now() - entry.seenAt;
      return Number.isFinite(limit) && (quietFor > limit || quietFor < 0);
    }
    return now - (this.#hasSentSince(entry, this.#listeningSince) ? entry.seenAt : this.#listeningSince) > limit;
  }

  /** One line for all topics together, since a failed switch silences hundreds at once. */
  #logChanges(now: number): void {
    const { log } = this.#context;
    const [silent, back] = [this.#wentSilent, this.#cameBack];
    if (silent.length + back.length === 0) return;
    const describe = (entry: TopicEntry): string =>
      `${entry.topic} (client ${entry.clientId}, last message at ${new Date(this.#topics.lastSeenAt(entry)).toISOString()})`;
    if (silent.length > 0) log.warn(`Gone silent: ${listed(silent, describe)}. See: mqtt-iotdb topics --problems`);
    if (back.length > 0) log.info(`Sending again: ${listed(back, ({ topic }) => topic)}`);
    this.#wentSilent = [];
    this.#cameBack = [];
    this.#loggedAt = now;
  }
}

function listed(entries: readonly TopicEntry[], describe: (entry: TopicEntry) => string): string {
  const more = entries.length > MAX_LOGGED_TOPICS ? ` and ${entries.length - MAX_LOGGED_TOPICS} more topics` : "";
  return entries.slice(0, MAX_LOGGED_TOPICS).map(describe).join(", ") + more;
}
