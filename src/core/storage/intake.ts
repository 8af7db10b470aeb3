import type { MessageOrigin, Qos } from "../model/message.ts";
import type { ByteRange } from "../util/byte-ranges.ts";
import type { QueueWriter } from "./queue/contract.ts";

/** Where the broker and the sources hand each message. */
export interface Intake extends Pick<QueueWriter, "hasRoom" | "whenRoom" | "afterSync"> {
  /** It is fixed at the start. A saved `seq` at or above it belongs to a message that was lost. */
  readonly lostFrom: number;
  /** Whether the lack of room may last (a full queue, a failing disk), unlike a wait for the next sync. */
  isBlocked(): boolean;
  /** False for a topic that is only for subscribers, and so needs no room. */
  stores(topic: string): boolean;
  /** Returns the message's `seq`, or undefined for a topic that is not stored. */
  accept(origin: MessageOrigin, payload: ByteRange, qos: Qos): number | undefined;
  /** Counts a publish that is not for the queue: a cleared retained message, or QoS 0 while blocked. */
  skip(outcome: "ignored" | "dropped"): void;
}
