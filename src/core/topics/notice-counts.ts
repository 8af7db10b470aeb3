import { excerpt } from "../model/limits.ts";
import { NOTICE_KINDS, type Notice, type NoticeDetails } from "../model/notice.ts";
import { topicMatches } from "../model/topics.ts";
import { BoundedMap } from "../util/bounded-map.ts";

const MAX_TOPICS = 1000;
const MAX_TOPIC_LENGTH = 1024;
const MAX_TEXT_LENGTH = 500;
const MAX_LISTED = 5;

/** The latest notice of one kind on one topic. */
export interface CountedNotice extends NoticeDetails {
  /** How many messages had it, since the start or the last reload. */
  readonly count: number;
}

export interface NoticeStats {
  /** Messages with a notice since the start, by kind. */
  readonly byKind: Readonly<Record<string, number>>;
  /** How many topics have had one since the start or the last reload. */
  readonly topics: number;
  /** A few of those, newest first. */
  readonly latest: readonly (CountedNotice & { readonly topic: string })[];
}

/** Counts notices by topic and kind. Past 1,000 topics, it forgets those that had their first notice longest ago. */
export class NoticeCounts {
  readonly #byKind: Record<string, number> = Object.fromEntries(NOTICE_KINDS.map((kind) => [kind, 0]));
  readonly #byTopic = new BoundedMap<string, Map<string, CountedNotice>>(MAX_TOPICS);

  note({ message, kind, text, remedy }: Notice): void {
    const { topic } = message.origin;
    const kinds = this.#byTopic.get(topic) ?? new Map<string, CountedNotice>();
    this.#byKind[kind] = (this.#byKind[kind] ?? 0) + 1;
    const count = (kinds.get(kind)?.count ?? 0) + 1;
    kinds.set(kind, { kind, text: excerpt(text, MAX_TEXT_LENGTH), remedy: excerpt(remedy, MAX_TEXT_LENGTH), count });
    if (topic.length <= MAX_TOPIC_LENGTH) this.#byTopic.set(topic, kinds);
  }

  has(topic: string): boolean {
    return this.#byTopic.has(topic);
  }

  /** The counted notices, with those of the topic's latest message, which may still be waiting in the queue. */
  of(topic: string, ofLatest: readonly NoticeDetails[] = []): CountedNotice[] {
    const notices = new Map<string, CountedNotice>();
    for (const { kind, text, remedy } of ofLatest) notices.set(kind, { kind, text, remedy, count: 1 });
    for (const [kind, notice] of this.#byTopic.get(topic) ?? []) notices.set(kind, notice);
    return [...notices.values()];
  }

  /** Without a filter it forgets all topics, as after a reload, whose routes may have removed the causes. */
  forget(filter?: string): void {
    for (const topic of this.#byTopic.keys()) {
      if (filter === undefined || topicMatches(filter, topic)) this.#byTopic.delete(topic);
    }
  }

  stats(): NoticeStats {
    const topics = [...this.#byTopic.keys()].slice(-MAX_LISTED).reverse();
    const latest = topics.flatMap((topic) => this.of(topic).map((notice) => ({ topic, ...notice })));
    return { byKind: { ...this.#byKind }, topics: this.#byTopic.size, latest: latest.slice(0, MAX_LISTED) };
  }
}
