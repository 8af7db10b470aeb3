import type { Identity } from "../../access/contract.ts";
import type { Urgency } from "../../storage/state.ts";
import type { Client } from "../connection/client.ts";
import type { Services } from "../hub.ts";
import type { Content } from "../routing/publication.ts";
import type { Subscription } from "../routing/subscriptions.ts";
import { NEVER } from "../sweeper.ts";
import { Outbox } from "./outbox.ts";
import type { SessionStore } from "./store.ts";

/** The will of a client that has gone, waiting out its delay. */
export interface PendingWill {
  readonly content: Content;
  readonly dueAt: number;
}

/** What the broker remembers of a client id. Times are monotonic. */
export class Session {
  /** Undefined for a session that ends with its first connection. */
  readonly store: SessionStore | undefined;
  readonly subscriptions = new Map<string, Subscription>();
  readonly outbox: Outbox;
  /** The QoS 2 messages that were taken from the client and await its PUBREL: a digest of each, by packet id. */
  readonly receipts = new Map<number, number>();
  identity: Identity;
  client: Client | undefined;
  /** How many milliseconds it outlives a connection. */
  lifetime = 0;
  endsAt = NEVER;
  will: PendingWill | undefined;

  constructor(services: Services, identity: Identity, store: SessionStore | undefined) {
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

  takeWill(): Content | undefined {
    const content = this.will?.content;
    if (content) this.store?.deleteWill(this.identity.clientId);
    this.will = undefined;
    return content;
  }
}
