import { roundingNotices } from "../iotdb/batch/rounding.ts";
import type { Problem } from "../model/problem.ts";
import type { Range } from "../util/range-set.ts";
import type { Stages } from "./job.ts";
import type { Batch } from "./map-range.ts";
import type { ForwardMonitor } from "./monitor.ts";
import type { PackedMessages } from "./packed-batch.ts";
import type { Sender, SendResult } from "./sender.ts";

export interface JobParts extends Stages {
  readonly monitor: ForwardMonitor;
}

/**
 * Writes the packed rows of a batch, and returns whether IoTDB has stored them all. What it has confirmed is in the tail
 * either way. Throws OutageError.
 */
export async function sendPacked(
  { progress: { tail, removedRejects }, checkpoints, queue }: JobParts,
  sender: Sender,
  { rows, count, mayPack }: PackedMessages,
  [from, to]: Range,
): Promise<boolean> {
  await queue.yieldToCommits();
  // The rows of a reject that an operator has removed must be left out, and packed rows do not know their messages.
  if (removedRejects.ranges.some((range) => range[0] < to && range[1] > from) || !rows.isCurrent(mayPack)) return false;
  return await sender.sendPacked(rows, async (result) => {
    tail.add(result, (count * result.rows) / rows.count, sender.server.precision);
    // A slow disk must catch up, or the tail would have to discard rows.
    await checkpoints.afterWork();
    await queue.yieldToCommits();
  });
}

/** Writes the other rows of a batch. Nothing is recorded yet, so the batch can still be left in the queue. */
export function writeBatch({ progress }: JobParts, sender: Sender, { rows, full }: Batch): Promise<SendResult> {
  const removed = progress.removedRejects;
  return sender.send(removed.size === 0 ? rows : rows.filter(({ message }) => !removed.has(message.seq)), full);
}

/** Puts the messages of these problems in the rejects, except those that an operator has already taken out. */
export async function addRejects({ progress, rejects, monitor }: JobParts, all: readonly Problem[]): Promise<void> {
  const problems = all.filter(({ message }) => !progress.removedRejects.has(message.seq));
  if (problems.length === 0) return;
  await rejects.add(problems);
  monitor.rejected(problems);
}

/**
 * Records a batch that was written, and whose rejects are on disk: what IoTDB confirmed joins the tail, what has to
 * wait is postponed, and each message gets one outcome. `isQueued` is asked once for each message, in order, and is
 * false for one that has been counted before.
 */
export function recordBatch(
  { progress, notices, monitor }: JobParts,
  { server: { precision } }: Sender,
  batch: Batch,
  result: SendResult,
  isQueued: (seq: number) => boolean,
): void {
  const { outcomes, tail, postponed, removedRejects } = progress;
  const rejected = new Set([...batch.problems, ...result.problems].map(({ message }) => message));
  const waiting = Map.groupBy(result.waiting, ({ message }) => message);
  const anyRemoved = removedRejects.size > 0;
  let rowIndex = 0;
  for (const message of batch.messages) {
    const firstRow = rowIndex;
    while (batch.rows[rowIndex]?.message === message) rowIndex++;
    const counts = isQueued(message.seq);
    const isRejected = (rejected.size > 0 && rejected.has(message)) || (anyRemoved && removedRejects.has(message.seq));
    const rows = waiting.size > 0 ? waiting.get(message) : undefined;
    if (rows) postponed.add({ message, rows, isQueued: counts && !isRejected }, result.postponed, precision);
    if (!counts) continue;
    if (isRejected) outcomes.rejected++;
    else if (rowIndex === firstRow && !batch.partlyPacked?.has(message)) outcomes.ignored++;
    else if (!rows) outcomes.forwarded++;
  }
  tail.add(result, batch.messages.length, precision);
  for (const notice of batch.notices) notices.note(notice);
  for (const notice of roundingNotices(result.tablets)) notices.note(notice);
  monitor.filtered(batch.filteredRecords);
}
