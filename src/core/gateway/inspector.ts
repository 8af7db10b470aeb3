/** Answers "what did this topic send, and what does that become?". Payloads are mapped only when someone asks. */
import { Buffer, isUtf8 } from "node:buffer";
import type { Explanation, KnownTypes } from "../mapping/explain.ts";
import { parseTopic } from "../mapping/formats/sparkplug/decode.ts";
import type { DataType, Shape } from "../model/row.ts";
import { topicMatches } from "../model/topics.ts";
import type { Clock } from "../ports.ts";
import type { Rejects } from "../storage/rejects/contract.ts";
import type { StateSpace } from "../storage/state.ts";
import type { RecordedMessage, TopicList } from "../topics/list.ts";
import type { CountedNotice, NoticeCounts } from "../topics/notice-counts.ts";
import { MAX_KEPT_BYTES } from "../topics/payload-buffer.ts";
import type { TopicEntry } from "../topics/topic.ts";
import type { Watchers } from "../topics/watchers.ts";
import { OperatorError } from "../util/errors.ts";
import { YIELD_AFTER_BYTES, yieldToIo } from "../util/yield.ts";
import type { Explainer } from "./explainer.ts";
import { type CurrentLookups, noLookups } from "./lookups.ts";
import type { Storage } from "./storage.ts";

/** One answer stays within these. A longer list of topics is asked for again with `after`. */
const PAGE_BYTES = 1024 * 1024;
const MAX_PAGE_TOPICS = 500;
const MAX_LATEST_MESSAGES = 100;
const MAX_POINTS = 1000;
/** The work of mapping a message, apart from its size, counted in bytes. */
const MESSAGE_WEIGHT = 1024;

export interface PayloadFields {
  /** Null if it is not UTF-8. */
  readonly payload: string | null;
  readonly payloadBase64: string;
  /** The size that was published. Of a very large payload only the start is kept. */
  readonly payloadBytes: number;
}

/** A message as plain JSON. */
export interface MessageRecord extends PayloadFields {
  readonly topic: string;
  readonly clientId: string;
  readonly username: string;
  readonly receivedAt: number;
}

export interface MessagePoint {
  readonly series: string;
  readonly type: DataType;
  readonly value: string;
  /** The row's time in ISO 8601. */
  readonly date: string;
}

/** What a message becomes with the routes in force. */
export interface MessageResult extends Pick<Explanation, "route" | "formatter" | "problems" | "notices"> {
  /** "unknown" if the whole payload is not at hand. */
  readonly outcome: Explanation["outcome"] | "unknown";
  readonly points: readonly MessagePoint[];
  /** How many earlier points were left out of a very long list. */
  readonly morePoints: number;
}

/** A topic with its latest message. The payload fields are null if that is not kept, as after a restart. */
export interface TopicSummary extends MessageResult {
  readonly topic: string;
  readonly clientId: string;
  readonly username: string;
  readonly messages: number;
  readonly lastSeenAt: number;
  readonly silent: boolean;
  /** Null unless the topic is regular. */
  readonly usualGapMs: number | null;
  readonly expectEveryMs: number | null;
  /** How many of the recent rejects are from this topic. */
  readonly rejects: number;
  readonly notices: readonly CountedNotice[];
  readonly payload: string | null;
  readonly payloadBase64: string | null;
  readonly payloadBytes: number | null;
}

export interface TopicQuery {
  /** An MQTT filter. */
  readonly filter?: string | undefined;
  /** Only topics that are silent, or have rejects or notices. */
  readonly problems?: boolean | undefined;
  /** Only topics whose names come after this one. */
  readonly after?: string | undefined;
}

export interface TopicPage {
  readonly topics: readonly TopicSummary[];
  readonly more: boolean;
}

export interface WatchResult {
  readonly messages: readonly (MessageRecord & MessageResult)[];
  /** How many later messages the watcher was too slow for. */
  readonly skipped: number;
}

/** The look-ups and the births give `explain` what only the gateway knows. It maps the message itself. */
export interface TopicOperations extends CurrentLookups {
  /** In the order of their names. */
  listTopics(query: TopicQuery): Promise<TopicPage>;
  /** The latest messages on the topics that match a filter, newest first. A stopped gateway has none. */
  latestMessages(filter: string): Promise<MessageRecord[]>;
  /** Removes topics from the record, so that a device that was taken away no longer counts as silent. */
  forgetTopics(filter: string): Promise<number>;
  /** The messages since the last call with this id. The first call returns none. */
  watch(request: { readonly id: string; readonly filter: string }): Promise<WatchResult>;
  endWatch(id: string): Promise<void>;
  /** The saved births of the edge node that a Sparkplug topic belongs to. */
  sparkplugBirths(topic: string): Promise<[key: string, text: string][]>;
}

export interface InspectorParts {
  readonly explainer: () => Explainer | Promise<Explainer>;
  /** Only a running gateway has these. */
  readonly watchers?: Watchers;
  readonly checkSilence?: () => void;
  readonly lookups?: CurrentLookups;
}

export class Inspector implements TopicOperations {
  readonly record: TopicList;
  readonly notices: NoticeCounts;
  readonly rejects: Pick<Rejects, "findRecent" | "countsByTopic">;
  readonly #clock: Clock;
  readonly #births: StateSpace;
  readonly #parts: InspectorParts;
  readonly #lookups: CurrentLookups;
  #workSinceYield = 0;

  constructor(clock: Clock, storage: Storage, parts: InspectorParts) {
    this.#clock = clock;
    this.record = storage.topics;
    this.notices = storage.notices;
    this.rejects = storage.rejects;
    this.#births = storage.state.space("sparkplug");
    this.#parts = parts;
    this.#lookups = parts.lookups ?? noLookups("The gateway is not running");
  }

  checkSilence(): void {
    this.#parts.checkSilence?.();
  }

  async routeNameOf(topic: string): Promise<string | undefined> {
    return (await this.#parts.explainer()).routeOf(topic).name;
  }

  async routeOption(topic: string, option: string): Promise<string | undefined> {
    return (await this.#parts.explainer()).routeOption(topic, option);
  }

  async listTopics({ filter, problems, after = "" }: TopicQuery): Promise<TopicPage> {
    this.checkSilence();
    const { record, notices, rejects } = this;
    const rejectCounts = await rejects.countsByTopic();
    const topics: TopicSummary[] = [];
    let bytes = 0;
    for (const entry of record.sorted()) {
      const { topic } = entry;
      if (topic <= after || (filter !== undefined && !topicMatches(filter, topic))) continue;
      if (problems && !entry.silent && !rejectCounts.has(topic) && !notices.has(topic)) continue;
      if (bytes >= PAGE_BYTES || topics.length >= MAX_PAGE_TOPICS) return { topics, more: true };
      const summary = await this.summaryOf(entry, rejectCounts.get(topic) ?? 0);
      topics.push(summary);
      bytes += 2 * (summary.payloadBase64?.length ?? 0) + 150 * summary.points.length;
    }
    return { topics, more: false };
  }

  async summaryOf(entry: TopicEntry, rejects: number): Promise<TopicSummary> {
    const { record, notices } = this;
    const { topic, clientId, username, messages, silent } = entry;
    const [latest] = record.latestMessages(entry, 1);
    const timing = {
      lastSeenAt: record.lastSeenAt(entry),
      silent,
      usualGapMs: record.usualGap(entry) ?? null,
      expectEveryMs: Number.isFinite(entry.expectEvery) ? entry.expectEvery || null : null,
    };
    const payload = latest ? payloadFields(latest) : { payload: null, payloadBase64: null, payloadBytes: null };
    const result = latest ? await this.resultOf(latest) : await this.#unknownResult(topic);
    const allNotices = notices.of(topic, result.notices);
    return { topic, clientId, username, messages, ...timing, rejects, ...payload, ...result, notices: allNotices };
  }

  async resultOf({ origin, payload, size, receivedAt }: RecordedMessage): Promise<MessageResult> {
    if (size > MAX_KEPT_BYTES) return this.#unknownResult(origin.topic);
    this.#workSinceYield += MESSAGE_WEIGHT + size;
    if (this.#workSinceYield >= YIELD_AFTER_BYTES) {
      this.#workSinceYield = 0;
      await yieldToIo(this.#clock);
    }
    const { topic, clientId, username } = origin;
    const explainer = await this.#parts.explainer();
    const explanation = await explainer.explain({ topic, clientId, username, payload, receivedAt });
    const { route, formatter, outcome, rows, problems, notices } = explanation;
    const all = rows.flatMap(({ date, points }) =>
      points.map(({ series, type, value }) => ({ series, type, value, date })),
    );
    const points = all.slice(-MAX_POINTS);
    return { route, formatter, outcome, points, morePoints: all.length - points.length, problems, notices };
  }

  async latestMessages(filter: string): Promise<MessageRecord[]> {
    const { record } = this;
    const entries = record
      .entries()
      .filter(({ topic }) => topicMatches(filter, topic))
      .sort((a, b) => record.lastSeenAt(b) - record.lastSeenAt(a))
      .slice(0, MAX_LATEST_MESSAGES);
    const perTopic = Math.floor(MAX_LATEST_MESSAGES / entries.length);
    const messages = entries.flatMap((entry) => record.latestMessages(entry, perTopic));
    let bytes = 0;
    const fits = ({ payload }: RecordedMessage): boolean => {
      bytes += payload.length;
      return bytes <= PAGE_BYTES;
    };
    return messages
      .sort((a, b) => b.receivedAt - a.receivedAt)
      .filter(fits)
      .map(messageRecord);
  }

  forgetTopics(filter: string): Promise<number> {
    this.notices.forget(filter);
    return this.record.forget(filter);
  }

  async watch({ id, filter }: { readonly id: string; readonly filter: string }): Promise<WatchResult> {
    const { watchers } = this.#parts;
    if (!watchers) throw new OperatorError("The gateway is not running, so there is nothing to watch.");
    const { messages, skipped } = watchers.take(id, filter);
    const results: (MessageRecord & MessageResult)[] = [];
    for (const message of messages) results.push({ ...messageRecord(message), ...(await this.resultOf(message)) });
    return { messages: results, skipped };
  }

  async endWatch(id: string): Promise<void> {
    this.#parts.watchers?.end(id);
  }

  seriesTypes(shapes: readonly Shape[]): Promise<KnownTypes> {
    return this.#lookups.seriesTypes(shapes);
  }

  existingDevices(paths: readonly string[]): Promise<readonly string[]> {
    return this.#lookups.existingDevices(paths);
  }

  async sparkplugBirths(topic: string): Promise<[key: string, text: string][]> {
    const [group, node] = parseTopic(topic)?.levels ?? [];
    const isOfNode = (key: string): boolean => key.split("/")[1] === group && key.split("/")[2] === node;
    return this.#births
      .entries()
      .flatMap(([key, text]) => (isOfNode(key) ? [[key, String(text)] as [string, string]] : []));
  }

  async #unknownResult(topic: string): Promise<MessageResult> {
    const { name: route = null, formatter } = (await this.#parts.explainer()).routeOf(topic);
    return { route, formatter, outcome: "unknown", points: [], morePoints: 0, problems: [], notices: [] };
  }
}

function payloadFields({ payload, size }: RecordedMessage): PayloadFields {
  const bytes = Buffer.from(payload.buffer, payload.byteOffset, payload.length);
  return {
    payload: isUtf8(bytes) ? bytes.toString() : null,
    payloadBase64: bytes.toString("base64"),
    payloadBytes: size,
  };
}

function messageRecord(message: RecordedMessage): MessageRecord {
  const { topic, clientId, username } = message.origin;
  return { topic, clientId, username, receivedAt: message.receivedAt, ...payloadFields(message) };
}
