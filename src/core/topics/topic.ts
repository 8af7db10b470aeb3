import type { GapEstimate } from "./gaps.ts";
import type { PayloadOwner } from "./payload-buffer.ts";

/** What the list keeps of one topic. There can be 50,000 of these, so each field costs 400 KB. */
export interface TopicEntry extends GapEstimate, PayloadOwner {
  readonly topic: string;
  /** Of the latest message. */
  clientId: string;
  username: string;
  messages: number;
  /** When the latest message arrived: on the monotonic clock if `hasSentSinceStart`, and otherwise the saved date. */
  seenAt: number;
  /** The route's `expect_every` in milliseconds: zero if it has none, and undefined until it has been looked up. */
  expectEvery: number | undefined;
  silent: boolean;
}

export function hasSentSinceStart({ burstAt }: TopicEntry): boolean {
  return burstAt !== undefined;
}

/** Every entry is made here, so that all have the same layout in the JavaScript engine. */
export function newTopicEntry(topic: string): TopicEntry {
  return {
    topic,
    clientId: "",
    username: "",
    messages: 0,
    seenAt: 0,
    expectEvery: undefined,
    silent: false,
    burstAt: undefined,
    gap: 0,
    gapScore: 0,
    longGap: 0,
    payloadCount: 0,
    oldestPayload: 0,
    newestPayload: 0,
  };
}
