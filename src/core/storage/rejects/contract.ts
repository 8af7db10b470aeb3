import type { Problem, RejectCause } from "../../model/problem.ts";

/** One message with all its problems. The cause is that of the first. */
export interface Reject extends Problem {
  /** The message's `seq`. */
  readonly id: number;
  readonly rejectedAt: number;
}

/** A reject must match every field that is given. */
export interface RejectFilter {
  readonly ids?: readonly number[] | undefined;
  /** An MQTT topic filter. */
  readonly topic?: string | undefined;
  readonly client?: string | undefined;
  readonly cause?: RejectCause | undefined;
  /** Text within the reason, in any case. */
  readonly reason?: string | undefined;
  /** Bounds on the arrival time. */
  readonly since?: number | undefined;
  readonly until?: number | undefined;
}

export interface RejectGroup {
  readonly cause: RejectCause;
  readonly count: number;
  readonly latest: { readonly reason: string; readonly topic: string; readonly clientId: string; readonly at: number };
}

export interface Eviction {
  readonly at: number;
  /** The topic that lost the most rejects. */
  readonly topic: string;
}

export interface RejectStats {
  readonly count: number;
  readonly diskBytes: number;
  readonly maxBytes: number;
  /** Rejects that were deleted to stay within `maxBytes`, over the folder's life. */
  readonly evicted: number;
  readonly lastEviction: Eviction | undefined;
  readonly groups: readonly RejectGroup[];
}

export interface Rejects {
  /** One past the highest id. */
  readonly end: number;
  /**
   * Keeps one reject for each message among the problems, and resolves when they are on disk; throws if they are not.
   * A message that is a reject already is not kept twice.
   */
  add(problems: readonly Problem[]): Promise<void>;
  /** Oldest first, a segment at a time, so that memory does not follow the count. */
  find(filter: RejectFilter): AsyncIterable<Reject>;
  /** Newest first. Like `countsByTopic`, it looks only at the recent rejects, of which there are tens of thousands. */
  findRecent(filter: RejectFilter, limit: number): Promise<Reject[]>;
  /** Cheap enough to ask every few seconds: it reads only the segments that have changed. */
  countsByTopic(): Promise<ReadonlyMap<string, number>>;
  /**
   * Hands the matching rejects to `take` a segment at a time, and removes those that it returns.
   * They may be rejected again before they are removed, so nothing is evicted for the space that they still use.
   */
  moveOut(filter: RejectFilter, take: (rejects: Reject[]) => Promise<readonly Reject[]>): Promise<void>;
  /** Returns how many were removed. */
  remove(filter: RejectFilter): Promise<number>;
  stats(): RejectStats;
  close(): Promise<void>;
}
