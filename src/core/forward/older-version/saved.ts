/** What version 0.1 saved. Its tail and its postponed messages were ranges of the queue, and had no rows. */
import type { ReadBackPoint } from "../../iotdb/contract.ts";
import type { Message } from "../../model/message.ts";
import { type Range, RangeSet } from "../../util/range-set.ts";
import type { ServerSession } from "../tail/tail.ts";

/** One publisher's messages in a range of the queue. `count` of them still count as queued. */
export interface OlderPostponedRange {
  /** `<topic>\0<client id>`, or empty for all publishers. */
  readonly publisher: string;
  readonly from: number;
  readonly to: number;
  readonly count: number;
}

export function isIn({ publisher, from, to }: OlderPostponedRange, { seq, origin }: Message): boolean {
  return seq >= from && seq < to && (publisher === "" || publisher === `${origin.topic}\0${origin.clientId}`);
}

export interface OlderProgress {
  readonly holds?: readonly OlderPostponedRange[];
  readonly tail?: {
    readonly slices: readonly { readonly ranges: readonly Range[] }[];
    readonly witnesses: readonly ReadBackPoint[];
    readonly rejected: readonly Range[];
    readonly resend: readonly Range[];
    readonly session?: ServerSession | undefined;
  };
}

export interface OlderTail {
  /** "kept": IoTDB has it. "checking": it is lost, and is being mapped without a write. "resending" follows. */
  readonly state: "kept" | "checking" | "resending";
  readonly ranges: readonly Range[];
  readonly rejected: readonly Range[];
  /** These lie within `ranges`, but IoTDB had not confirmed them. */
  readonly postponed: readonly OlderPostponedRange[];
  readonly points: readonly ReadBackPoint[];
  /** The targets for which today's rules give the point that was saved. */
  readonly unchanged: readonly string[];
}

/** What is left to do of an OlderProgress. It is replaced, and never changed in place. */
export interface OlderWork {
  readonly postponed: readonly OlderPostponedRange[];
  readonly tail: OlderTail | undefined;
}

export function olderWorkOf({ holds = [], tail }: OlderProgress = {}): OlderWork | undefined {
  const ranges = new RangeSet(tail?.resend);
  for (const slice of tail?.slices ?? []) for (const range of slice.ranges) ranges.add(range);
  const hasTail = tail !== undefined && (tail.witnesses.length > 0 || tail.resend.length > 0);
  if (!hasTail) return holds.length > 0 ? { postponed: holds, tail: undefined } : undefined;
  const state = tail.resend.length > 0 ? "checking" : "kept";
  const { rejected, witnesses: points } = tail;
  return {
    postponed: holds,
    tail: { state, ranges: ranges.ranges, rejected, postponed: holds, points, unchanged: [] },
  };
}
