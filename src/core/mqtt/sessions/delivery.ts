import type { Qos } from "../../model/message.ts";
import type { Publication } from "../routing/publication.ts";

/** How one subscriber gets a message. */
export interface DeliveryOptions {
  readonly qos: Qos;
  readonly retain: boolean;
  readonly subscriptionIds: number[];
  /** The message's place in the queue, if it has one. */
  readonly seq: number | undefined;
}

/**
 * - unsynced: QoS 2, and not on disk yet. Sent now, it could be sent a second time after a crash.
 * - sent: the subscriber may have it, so it is sent again as a duplicate.
 * - released: PUBREC has come, so only PUBREL is sent again.
 */
export type DeliveryStage = "unsynced" | "new" | "sent" | "released";

export interface OutboxEntry {
  readonly message: Publication;
  readonly terms: DeliveryOptions;
  /** Rises within a session. */
  readonly serial: number;
  /** The monotonic time at which it has waited too long. */
  readonly staleAt: number;
  stage: DeliveryStage;
}

/** The packet id is computed from the serial, so it is the same after a restart and sending needs no write to disk. */
export function packetId({ serial }: OutboxEntry): number {
  return (serial % 0xffff) + 1;
}
