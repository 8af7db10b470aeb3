import type { WriteResult } from "../iotdb/contract.ts";
import type { Message } from "../model/message.ts";
import type { Output, Problem } from "../model/problem.ts";
import { targetOf } from "../model/row.ts";
import type { Range } from "../util/range-set.ts";

/** A stretch of the queue, turned into rows. */
export interface Batch extends Output {
  readonly range: Range;
  readonly messages: readonly Message[];
  /** More was waiting than it could take. */
  readonly full: boolean;
}

/** What became of a batch's messages. One that is in neither collection was stored, or held no reading. */
export interface Delivery {
  readonly batch: Batch;
  readonly result: WriteResult;
  readonly problems: readonly Problem[];
  readonly rejected: ReadonlySet<Message>;
  /** Messages with a row that has to wait, and the device that it is for. */
  readonly postponed: ReadonlyMap<Message, string>;
}

export function deliveryOf(batch: Batch, result: WriteResult): Delivery {
  const problems = [...batch.problems, ...result.problems];
  const postponed = new Map<Message, string>();
  if (result.postponed.size > 0) {
    for (const { message, shape } of batch.rows) {
      const target = targetOf(shape);
      if (result.postponed.has(target)) postponed.set(message, target);
    }
  }
  return { batch, result, problems, rejected: new Set(problems.map((problem) => problem.message)), postponed };
}
