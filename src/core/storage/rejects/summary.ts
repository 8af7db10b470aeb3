import { type Range, RangeSet } from "../../util/range-set.ts";
import type { Reject, RejectGroup } from "./contract.ts";
import { extendUsage, NO_USAGE, sizeOf, type Usage } from "./usage.ts";

const MAX_ID_RANGES = 8;
/** With this, a segment closes at a few thousand rejects, however well they compress. */
const WEIGHT_PER_REJECT = 1024;
const MAX_QUOTED = 300;

/** What is known of a segment without reading it. It is saved as JSON. */
export interface SegmentSummary {
  /** The size of the file that it describes. */
  readonly size: number;
  /** About the memory and time that reading it takes, in bytes. */
  readonly weight: number;
  /** Ranges that cover every id in the segment, and perhaps others. */
  readonly ids: readonly Range[];
  readonly groups: readonly RejectGroup[];
  readonly usage: Usage;
}

export const EMPTY_SUMMARY: SegmentSummary = { size: 0, weight: 0, ids: [], groups: [], usage: NO_USAGE };

/** About the memory and time that reading a reject takes, in bytes. */
export function weightOf(reject: Reject): number {
  return WEIGHT_PER_REJECT + sizeOf(reject);
}

export function extendSummary(summary: SegmentSummary, rejects: readonly Reject[], size: number): SegmentSummary {
  const groups = [...Map.groupBy(rejects, (reject) => reject.cause)].map(([cause, same]): RejectGroup => {
    const { reason, rejectedAt, message } = same.at(-1) as Reject;
    const [topic, clientId] = [message.origin.topic.slice(0, MAX_QUOTED), message.origin.clientId.slice(0, MAX_QUOTED)];
    return { cause, count: same.length, latest: { reason, topic, clientId, at: rejectedAt } };
  });
  return {
    size,
    weight: rejects.reduce((sum, reject) => sum + weightOf(reject), summary.weight),
    ids: coarsen([...summary.ids, ...rejects.map(({ id }): Range => [id, id + 1])]),
    groups: mergeGroups([...summary.groups, ...groups]),
    usage: extendUsage(summary.usage, rejects),
  };
}

/** Takes groups oldest first, and gives one for each cause. */
export function mergeGroups(groups: readonly RejectGroup[]): RejectGroup[] {
  return [...Map.groupBy(groups, (group) => group.cause).values()].map((same) => ({
    ...(same.at(-1) as RejectGroup),
    count: countOf(same),
  }));
}

export function countOf(groups: readonly RejectGroup[]): number {
  return groups.reduce((sum, group) => sum + group.count, 0);
}

export function mayContain({ ids }: SegmentSummary, wanted: readonly number[]): boolean {
  const held = new RangeSet(ids);
  return wanted.some((id) => held.has(id));
}

/** Joins ranges across all but the widest gaps, so that a summary stays small. */
function coarsen(ranges: Range[]): Range[] {
  ranges.sort((a, b) => a[0] - b[0]);
  const gaps: Range[] = [];
  let end = ranges[0]?.[0] ?? 0;
  for (const [from, to] of ranges) {
    if (from > end) gaps.push([end, from]);
    end = Math.max(end, to);
  }
  const covered = new RangeSet();
  covered.add([ranges[0]?.[0] ?? 0, end]);
  gaps.sort((a, b) => b[1] - b[0] - (a[1] - a[0]));
  for (const gap of gaps.slice(0, MAX_ID_RANGES - 1)) covered.remove(gap);
  return [...covered.ranges];
}
