import { PbfReader, PbfWriter } from "pbf";
import type { Message } from "../../model/message.ts";
import type { Problem, RejectCause } from "../../model/problem.ts";
import type { BlockLabel } from "../blocks/block.ts";
import { RecordWriter, readRecords } from "../blocks/records.ts";
import type { Reject } from "./contract.ts";

const MAX_REASONS = 5;
const MAX_REASON_LENGTH = 1000;

/** One reject for each message, in the order of the queue, with the reasons of its first few problems. */
export function gatherRejects(problems: readonly Problem[], rejectedAt: number): Reject[] {
  return [...Map.groupBy(problems, (problem) => problem.message.seq)]
    .sort(([a], [b]) => a - b)
    .map(([id, same]) => {
      const { message, cause } = same[0] as Problem;
      const reasons = [...new Set(same.map(({ reason }) => reason.slice(0, MAX_REASON_LENGTH)))];
      const more = reasons.length > MAX_REASONS ? [`and ${reasons.length - MAX_REASONS} more`] : [];
      return { id, message, cause, rejectedAt, reason: [...reasons.slice(0, MAX_REASONS), ...more].join("; ") };
    });
}

type RejectFields = [id: number, rejectedAt: number, cause: RejectCause, reason: string];

/** A block of rejects: the fields of each, then their messages as the queue writes them. */
export function encodeRejects(rejects: readonly Reject[]): [BlockLabel, Uint8Array] {
  const messages = new RecordWriter();
  for (const { message } of rejects) messages.add(message);
  const fields = rejects.map(({ id, rejectedAt, cause, reason }): RejectFields => [id, rejectedAt, cause, reason]);
  const content = new PbfWriter();
  content.writeString(JSON.stringify(fields));
  content.writeBytes(messages.take());
  return [{ first: rejects[0]?.id ?? 0, count: rejects.length, latest: 0 }, content.finish()];
}

export function decodeRejects(content: Uint8Array): Reject[] {
  const parts = new PbfReader(content);
  const fields = JSON.parse(parts.readString()) as RejectFields[];
  const messages = readRecords(parts.readBytes(), 0);
  return fields.map(([id, rejectedAt, cause, reason], index) => {
    const message = { ...(messages[index] as Message), seq: id };
    // A version that saved no gaps still said when one was too short. A replay must not spread those rows either.
    if (message.gapBefore === undefined && reason.includes("came too fast to get one each")) message.gapBefore = 1;
    return { id, rejectedAt, cause, reason, message };
  });
}
