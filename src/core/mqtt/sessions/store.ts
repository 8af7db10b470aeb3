import type { Identity } from "../../access/contract.ts";
import type { Clock } from "../../ports.ts";
import type { State, StateSpace, Urgency } from "../../storage/state.ts";
import { NEVER, restoreDeadline, type SavedDeadline, saveDeadline } from "../deadlines.ts";
import { type MessageContent, pack, unpack } from "../routing/publication.ts";
import type { Subscription } from "../routing/subscriptions.ts";
import type { BrokerServices } from "../services.ts";
import type { DeliveryOptions, DeliveryStage, OutboxEntry } from "./delivery.ts";

/** The will of a client that has gone. It is published when its delay has passed. */
export interface PendingWill {
  readonly content: MessageContent;
  readonly dueAt: number;
}

/** The part of a session that is saved as one record. */
interface SessionToSave {
  readonly identity: Identity;
  readonly lifetime: number;
  readonly endsAt: number;
  readonly subscriptions: ReadonlyMap<string, Subscription>;
}

interface SessionRecord {
  readonly identity: Identity;
  readonly lifetime: number;
  /** Null while the client is connected. */
  readonly ends: SavedDeadline;
  readonly subscriptions: Subscription[];
}

interface DeliveryHeader {
  readonly terms: DeliveryOptions;
  readonly stage: DeliveryStage;
  readonly expires: SavedDeadline;
  readonly stale: SavedDeadline;
}

export interface SavedSession extends Omit<SessionRecord, "ends"> {
  readonly endsAt: number;
  readonly deliveries: OutboxEntry[];
  readonly receipts: [id: number, digest: number][];
  will?: PendingWill;
}

/** Keeps persistent sessions on disk. A session's deliveries and receipts are keyed `<number>:<client id>`. */
export class SessionStore {
  readonly #clock: Clock;
  readonly #sessions: StateSpace;
  readonly #deliveries: StateSpace;
  readonly #receipts: StateSpace;
  readonly #wills: StateSpace;

  constructor({ clock }: BrokerServices, state: State) {
    this.#clock = clock;
    this.#sessions = state.space("mqtt-sessions");
    this.#deliveries = state.space("mqtt-deliveries");
    this.#receipts = state.space("mqtt-receipts");
    this.#wills = state.space("mqtt-wills");
  }

  saveSession({ identity, lifetime, endsAt, subscriptions }: SessionToSave, urgency: Urgency): void {
    const ends = saveDeadline(this.#clock, endsAt);
    const record: SessionRecord = { identity, lifetime, ends, subscriptions: [...subscriptions.values()] };
    this.#sessions.put(identity.clientId, JSON.stringify(record), urgency);
  }

  deleteSession(clientId: string): void {
    this.#sessions.delete(clientId, "before-ack");
  }

  saveDelivery(clientId: string, { message, terms, serial, staleAt, stage }: OutboxEntry, urgency: Urgency): void {
    const expires = saveDeadline(this.#clock, message.expiresAt);
    const header: DeliveryHeader = { terms, stage, expires, stale: saveDeadline(this.#clock, staleAt) };
    this.#deliveries.put(`${serial}:${clientId}`, pack(header, message), urgency);
  }

  deleteDelivery(clientId: string, { serial }: OutboxEntry): void {
    this.#deliveries.delete(`${serial}:${clientId}`);
  }

  saveReceipt(clientId: string, id: number, digest: number, seq: number | undefined): void {
    this.#receipts.put(`${id}:${clientId}`, JSON.stringify({ digest, seq }), "before-ack");
  }

  /** Saved before PUBCOMP. The client then reuses the id, and its new message must not be taken for a duplicate. */
  deleteReceipt(clientId: string, id: number): void {
    this.#receipts.delete(`${id}:${clientId}`, "before-ack");
  }

  saveWill(clientId: string, { content, dueAt }: PendingWill): void {
    this.#wills.put(clientId, pack({ due: saveDeadline(this.#clock, dueAt) }, content));
  }

  deleteWill(clientId: string): void {
    this.#wills.delete(clientId);
  }

  /**
   * State is saved ahead of the queue, so a power cut can leave records of a message at or past `queueEnd`.
   * That message was never acknowledged. Its records are deleted, so that the publisher's retry is stored once.
   */
  load(queueEnd: number): SavedSession[] {
    const clock = this.#clock;
    const isLost = (seq: number | undefined): boolean => seq !== undefined && seq >= queueEnd;
    const sessions = new Map<string, SavedSession>();
    for (const [clientId, saved] of this.#sessions.entries()) {
      const { ends, ...record }: SessionRecord = JSON.parse(String(saved));
      sessions.set(clientId, { ...record, endsAt: restoreDeadline(clock, ends), deliveries: [], receipts: [] });
    }
    for (const [key, saved] of this.#receipts.entries()) {
      const [id, clientId] = splitKey(key);
      const session = sessions.get(clientId);
      const { digest, seq }: { digest: number; seq?: number } = JSON.parse(String(saved));
      if (session && !isLost(seq)) session.receipts.push([id, digest]);
      else this.#receipts.delete(key, "before-ack");
    }
    for (const [key, saved] of this.#deliveries.entries()) {
      const [serial, clientId] = splitKey(key);
      const session = sessions.get(clientId);
      const [{ terms, stage, expires, stale }, content] = unpack<DeliveryHeader>(saved);
      if (!session || isLost(terms.seq)) {
        this.#deliveries.delete(key, "before-ack");
        continue;
      }
      session.deliveries.push({
        message: { ...content, expiresAt: restoreDeadline(clock, expires) },
        terms,
        serial,
        staleAt: restoreDeadline(clock, stale),
        stage: stageAfterRestart(stage, session.endsAt === NEVER),
      });
    }
    for (const [clientId, saved] of this.#wills.entries()) {
      const [{ due }, content] = unpack<{ due: SavedDeadline }>(saved);
      const session = sessions.get(clientId);
      if (session) session.will = { content, dueAt: restoreDeadline(clock, due) };
    }
    return [...sessions.values()];
  }
}

function splitKey(key: string): [number, string] {
  return [Number.parseInt(key, 10), key.slice(key.indexOf(":") + 1)];
}

/** Sending is not saved, so a client that was connected at a crash may have received any of its messages. */
function stageAfterRestart(stage: DeliveryStage, wasConnected: boolean): DeliveryStage {
  if (stage === "sent" || stage === "released") return stage;
  return wasConnected ? "sent" : "new";
}
