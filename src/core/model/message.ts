import type { ByteRange } from "../util/byte-ranges.ts";

export type Qos = 0 | 1 | 2;

/** Where a login was checked, which decides whose rights apply to its rows. */
export type Realm = "gateway" | "iotdb" | "local" | "anonymous";

/** Who published, and where. Messages share one object where they can, so stages may cache by its identity. */
export interface MessageOrigin {
  readonly topic: string;
  readonly clientId: string;
  /** Empty for an anonymous client. */
  readonly username: string;
  readonly realm: Realm;
  /** The topic rules refused it. MQTT 3 can only acknowledge, so the message is kept to become a reject. */
  readonly forbidden: boolean;
  /** Set for a message from another broker that could not be taken whole. It is kept to become a reject. */
  readonly unusable?: { readonly cause: "limit" | "name"; readonly reason: string } | undefined;
}

/** One MQTT publish, as the queue holds it. */
export interface Message {
  /** Its place in the queue. It rises by one a message, and a synced number is never used again. */
  readonly seq: number;
  readonly origin: MessageOrigin;
  readonly payload: ByteRange;
  readonly qos: Qos;
  /** Whole milliseconds since the epoch, distinct and rising within a topic unless `sharesTime`. */
  readonly receivedAt: number;
  /** A burst ran past the bound on drift, so an earlier message on the topic has this time too. */
  readonly sharesTime: boolean;
  /**
   * For at least this many milliseconds before `receivedAt`, the topic had no message. Rows that have no time of their
   * own may use that gap. Undefined for a message that a version without this field queued.
   */
  readonly gapBefore?: number | undefined;
  /** For a replayed reject, the `seq` it had when it first arrived. */
  readonly replayOf: number | undefined;
}
