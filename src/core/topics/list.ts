import type { MessageOrigin } from "../model/message.ts";
import { topicMatches } from "../model/topics.ts";
import type { Cancel, Clock } from "../ports.ts";
import type { StateSpace } from "../storage/state.ts";
import type { ByteRange } from "../util/byte-ranges.ts";
import { CompactMap } from "../util/compact-map.ts";
import type { Context } from "../util/context.ts";
import { errorText } from "../util/errors.ts";
import type { MemoryOptions } from "../util/memory.ts";
import { TaskQueue } from "../util/task-queue.ts";
import { BURST_MS, isRegular, learnGap } from "./gaps.ts";
import { MAX_KEPT_PAYLOADS, PayloadBuffer } from "./payload-buffer.ts";
import { loadTopics, saveTopics } from "./saved-topics.ts";
import { hasSentSinceStart, newTopicEntry, type TopicEntry } from "./topic.ts";

/** The list is cut back to these limits when it is 2% over one of them. Long names reach the second first. */
export const MAX_TOPICS = 50_000;
const MAX_NAME_CHARACTERS = 4_000_000;
const OVERSHOOT = 1.02;
/** Of client ids and user names. A longer topic is not recorded. */
const MAX_NAME_LENGTH = 1024;

/** A larger list is saved less often, to spare the SD card. */
const MIN_SAVE_INTERVAL_MS = 10_000;
const SAVE_INTERVAL_MS_PER_TOPIC = 20;
const SAVE_DELAY_MS = 500;
const MAX_LISTED_SILENT = 5;

/** Which topics are forgotten first when the list is full. Within each group, those first seen earliest go first. */
const FORGET_ORDER: readonly ((entry: TopicEntry) => boolean)[] = [
  (entry) => entry.messages === 1 && !entry.expectEvery,
  (entry) => !isRegular(entry) && !entry.expectEvery,
  () => true,
];

export interface RecordedMessage {
  readonly origin: Pick<MessageOrigin, "topic" | "clientId" | "username">;
  readonly receivedAt: number;
  /** The size that was published. It is more than `payload.length` if only the start was kept. */
  readonly size: number;
  readonly payload: Uint8Array;
}

export interface TopicStats {
  readonly count: number;
  readonly silent: number;
  /** A few of the silent topics, those heard from most recently first. */
  readonly latestSilent: readonly { readonly topic: string; readonly clientId: string; readonly lastSeenAt: number }[];
  /** How often a topic was forgotten or left out for lack of room, since the start. If ever, the list is incomplete. */
  readonly overflows: number;
}

/**
 * Every topic that was published to, with its publisher, its timing and its latest payloads. It is filled as messages
 * arrive, so it is current while IoTDB is down. It never reads a payload: that is done when someone asks.
 */
export class TopicList {
  readonly #context: Context<unknown>;
  readonly #clock: Clock;
  readonly #space: StateSpace;
  readonly #entries = new CompactMap<TopicEntry>();
  readonly #silent = new Set<TopicEntry>();
  readonly #payloads: PayloadBuffer;
  readonly #saves = new TaskQueue();
  #nameCharacters = 0;
  #overflows = 0;
  #sorted: readonly TopicEntry[] | undefined;
  #now = 0;
  #isNowCurrent = false;
  #dateOffset = 0;
  #isChanged = false;
  #savedAt = Number.NEGATIVE_INFINITY;
  /** The first message from this time on starts a save. Only messages start one, so an idle gateway writes nothing. */
  #saveDueAt = Number.NEGATIVE_INFINITY;
  #cancelSave: Cancel | undefined;

  constructor(context: Context<MemoryOptions>, space: StateSpace) {
    this.#context = context;
    this.#clock = context.runtime.clock;
    this.#space = space;
    this.#payloads = new PayloadBuffer(() => this.#entries.values(), context.settings);
    for (const entry of loadTopics(context.runtime, space)) this.#insert(entry);
  }

  get size(): number {
    return this.#entries.size;
  }

  /** Runs for every message. For a known topic it allocates nothing. */
  note(origin: MessageOrigin, payload: ByteRange): void {
    const entry = this.#entries.get(origin.topic, origin.topicHash) ?? this.#add(origin.topic);
    if (!entry) return;
    const now = this.#isNowCurrent ? this.#now : this.#readClock();
    if (entry.clientId !== origin.clientId || entry.username !== origin.username) this.#setPublisher(entry, origin);
    entry.messages++;
    entry.seenAt = now;
    learnGap(entry, now);
    this.#payloads.add(entry, payload, now);
    this.#isChanged = true;
    if (now >= this.#saveDueAt) this.#saveSoon();
  }

  get(topic: string): TopicEntry | undefined {
    return this.#entries.get(topic);
  }

  /** In the order in which they were first seen. */
  entries(): TopicEntry[] {
    return this.#entries.values();
  }

  /** In the order of their names. */
  sorted(): readonly TopicEntry[] {
    this.#sorted ??= this.#entries.values().sort((a, b) => (a.topic < b.topic ? -1 : 1));
    return this.#sorted;
  }

  lastSeenAt(entry: TopicEntry): number {
    return hasSentSinceStart(entry) ? this.#dateOf(entry.seenAt) : entry.seenAt;
  }

  /** In milliseconds. Undefined unless the topic is regular. */
  usualGap(entry: TopicEntry): number | undefined {
    if (!isRegular(entry)) return undefined;
    // The learned gap of a fast topic is that of its bursts. The payloads' own times are more exact.
    const times = entry.gap < 2 * BURST_MS ? this.#payloads.times(entry) : [];
    const gaps = times.slice(1).map((time, index) => (times[index] ?? time) - time);
    return Math.round(gaps.sort((a, b) => a - b)[gaps.length >> 1] ?? entry.gap);
  }

  /** Newest first. There are none from before the start. Each is given the topic's latest publisher. */
  latestMessages(entry: TopicEntry, limit = MAX_KEPT_PAYLOADS): RecordedMessage[] {
    const { topic, clientId, username } = entry;
    return this.#payloads.read(entry, Math.min(limit, MAX_KEPT_PAYLOADS)).map(({ time, size, bytes }) => ({
      origin: { topic, clientId, username },
      receivedAt: this.#dateOf(time),
      size,
      payload: bytes,
    }));
  }

  stats(): TopicStats {
    const silent = [...this.#silent];
    const latestSilent = silent
      .map((entry) => ({ topic: entry.topic, clientId: entry.clientId, lastSeenAt: this.lastSeenAt(entry) }))
      .sort((a, b) => b.lastSeenAt - a.lastSeenAt)
      .slice(0, MAX_LISTED_SILENT);
    return { count: this.size, silent: silent.length, latestSilent, overflows: this.#overflows };
  }

  /** Removes the topics that match an MQTT filter, and returns how many. */
  async forget(filter: string): Promise<number> {
    const matching = this.#entries.values().filter(({ topic }) => topicMatches(filter, topic));
    for (const entry of matching) this.#remove(entry);
    await this.#save();
    return matching.length;
  }

  /** It is saved with the next message, or at the stop. */
  setSilent(entry: TopicEntry, isSilent: boolean): void {
    entry.silent = isSilent;
    if (isSilent) this.#silent.add(entry);
    else this.#silent.delete(entry);
    this.#isChanged = true;
  }

  async close(): Promise<void> {
    this.#cancelSave?.();
    await this.#save();
  }

  /** Reading the clock costs as much as copying a payload, so the messages of one round of I/O share a reading. */
  #readClock(): number {
    this.#now = this.#clock.monotonic();
    this.#isNowCurrent = true;
    this.#clock.soon(this.#expireNow);
    return this.#now;
  }

  readonly #expireNow = (): void => {
    this.#isNowCurrent = false;
  };

  /** Times are kept on the monotonic clock, so that they are still right after the date has been corrected. */
  #dateOf(time: number): number {
    const offset = this.#clock.now() - this.#clock.monotonic();
    // The two clocks are read a moment apart. Following each small difference would make a date differ between reads.
    if (Math.abs(offset - this.#dateOffset) > 100) this.#dateOffset = offset;
    return Math.floor(time + this.#dateOffset);
  }

  #add(topic: string): TopicEntry | undefined {
    if (topic.length > MAX_NAME_LENGTH) {
      this.#overflows++;
      return undefined;
    }
    if (this.#isOver(OVERSHOOT)) this.#makeRoom();
    // A new topic is worth an early save while the list is small.
    this.#saveDueAt = Math.min(this.#saveDueAt, this.#savedAt + SAVE_INTERVAL_MS_PER_TOPIC * this.size);
    return this.#insert(newTopicEntry(topic));
  }

  #insert(entry: TopicEntry): TopicEntry {
    this.#entries.set(entry.topic, entry);
    if (entry.silent) this.#silent.add(entry);
    this.#nameCharacters += nameCharacters(entry);
    this.#sorted = undefined;
    return entry;
  }

  #remove(entry: TopicEntry): void {
    this.#entries.delete(entry.topic);
    this.#silent.delete(entry);
    this.#nameCharacters -= nameCharacters(entry);
    this.#sorted = undefined;
    this.#isChanged = true;
  }

  #setPublisher(entry: TopicEntry, { clientId, username }: MessageOrigin): void {
    this.#nameCharacters -= nameCharacters(entry);
    entry.clientId = shortened(clientId);
    entry.username = shortened(username);
    this.#nameCharacters += nameCharacters(entry);
    if (this.#isOver(OVERSHOOT)) this.#makeRoom(entry);
  }

  #isOver(factor: number): boolean {
    return this.size > factor * MAX_TOPICS || this.#nameCharacters > factor * MAX_NAME_CHARACTERS;
  }

  #makeRoom(spared?: TopicEntry): void {
    for (const mayGo of FORGET_ORDER) {
      for (const entry of this.#entries.values()) {
        if (!this.#isOver(1)) return;
        if (entry === spared || !mayGo(entry)) continue;
        this.#remove(entry);
        this.#overflows++;
      }
    }
  }

  #saveSoon(): void {
    this.#saveDueAt = Number.POSITIVE_INFINITY;
    this.#cancelSave ??= this.#clock.after(SAVE_DELAY_MS, () => {
      this.#cancelSave = undefined;
      this.#savedAt = this.#clock.monotonic();
      this.#saveDueAt = this.#savedAt + Math.max(MIN_SAVE_INTERVAL_MS, SAVE_INTERVAL_MS_PER_TOPIC * this.size);
      void this.#save();
    });
  }

  #save(): Promise<void> {
    const { runtime, log } = this.#context;
    return this.#saves
      .run(async () => {
        if (!this.#isChanged) return;
        this.#isChanged = false;
        await saveTopics(runtime, this.#space, this.#entries.values(), (entry) => this.lastSeenAt(entry));
      })
      .catch((error: unknown) => log.repeated("warn", "topics", `Cannot save the list of topics: ${errorText(error)}`));
  }
}

function nameCharacters({ topic, clientId, username }: TopicEntry): number {
  return topic.length + clientId.length + username.length;
}

/** A slice would keep the whole string alive, so the start is copied. */
function shortened(name: string): string {
  return name.length > MAX_NAME_LENGTH ? [...name.slice(0, MAX_NAME_LENGTH)].join("") : name;
}
