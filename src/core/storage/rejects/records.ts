import { PbfReader, PbfWriter } from "pbf";
import type { Message } from "../../model/message.ts";
import type { RejectCause } from "../../model/problem.ts";
import type { Label } from "../blocks/block.ts";
import { RecordReader, RecordWriter } from "../blocks/records.ts";
import type { Reject } from "./contract.ts";

type Note = [id: number, rejectedAt: number, cause: RejectCause, reason: string];

/** A block of rejects: a note on each, then their messages as the queue writes them. */
export function encodeRejects(rejects: readonly Reject[]): [Label, Uint8Array] {
  const messages = new RecordWriter();
  for (const { message } of rejects) messages.add(message);
  const notes = rejects.map(({ id, rejectedAt, cause, reason }): Note => [id, rejectedAt, cause, reason]);
  const content = new PbfWriter();
  content.writeString(JSON.stringify(notes));
  content.writeBytes(messages.take());
  return [{ first: rejects[0]?.id ?? 0, count: rejects.length, latest: 0 }, content.finish()];
}

export function decodeRejects(content: Uint8Array): Reject[] {
  const parts = new PbfReader(content);
  const notes = JSON.parse(parts.readString()) as Note[];
  const messages = new RecordReader().read(parts.readBytes(), 0);
  return notes.map(([id, rejectedAt, cause, reason], index) => {
    return { id, rejectedAt, cause, reason, message: { ...(messages[index] as Message), seq: id } };
  });
}
