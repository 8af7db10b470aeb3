import type { Identity } from "../../access/contract.ts";
import type { Urgency } from "../../storage/state.ts";
import { NEVER } from "../deadlines.ts";
import type { CloseReason } from "../refusals.ts";
import type { MessageContent } from "../routing/publication.ts";
import type { Subscription } from "../routing/subscriptions.ts";
import type { BrokerServices } from "../services.ts";
import { Outbox, type Recipient } from "./outbox.ts";
import type { PendingWill, SessionStore } from "./store.ts";

/** What sessions need of a client that is connected. */
export interface ConnectedClient extends Recipient {
  readonly identity: Identity;
  readonly connection: {
    /** Whether it is in the middle of sending, and the broker will soon read more. */
    readonly mayHaveMore: boolean;
    endGracefully(reason: CloseReason): void;
  };
}

/** What the broker remembers of a client id. Times are monotonic. */
export class MqttSession {
  /** Undefined for a session that ends with its first connection. */
  readonly store: SessionStore | undefined;
  readonly subscriptions = new Map<string, Subscription>();
  readonly outbox: Outbox;
  /** The QoS 2 messages that were taken from the client and await its PUBREL: a digest of each, by packet id. */
  readonly receipts = new Map<number, number>();
  identity: Identity;
  client: ConnectedClient | undefined;
  /** How many milliseconds it is kept after its connection ends. */
  lifetime = 0;
  endsAt = NEVER;
  will: PendingWill | undefined;

  constructor(services: BrokerServices, identity: Identity, store: SessionStore | undefined) {
    this.identity = identity;
    this.store = store;
    this.outbox = new Outbox(services, this);
  }

  save(urgency: Urgency): void {
    this.store?.saveSession(this, urgency);
  }

  addReceipt(id: number, digest: number, seq: number | undefined): void {
    this.receipts.set(id, digest);
    this.store?.saveReceipt(this.identity.clientId, id, digest, seq);
  }

  /** False if there was none. */
  removeReceipt(id: number): boolean {
    if (!this.receipts.delete(id)) return false;
    this.store?.deleteReceipt(this.identity.clientId, id);
    return true;
  }

  keepWill(will: PendingWill): void {
    this.will = will;
    this.store?.saveWill(this.identity.clientId, will);
  }

  takeWill(): MessageContent | undefined {
    const content = this.will?.content;
    if (content) this.store?.deleteWill(this.identity.clientId);
    this.will = undefined;
    return content;
  }
}
