import type { Identity } from "../../access/contract.ts";
import type { Urgency } from "../../storage/state.ts";
import { NEVER } from "../deadlines.ts";
import { memoryCost, type Publication } from "../routing/publication.ts";
import type { BrokerServices } from "../services.ts";
import { type DeliveryOptions, type OutboxEntry, packetId } from "./delivery.ts";
import type { SessionStore } from "./store.ts";

/** A connected subscriber, as its outbox sees it. */
export interface Recipient {
  readonly output: { readonly isWritable: boolean };
  /** How many unacknowledged messages it may be sent. */
  readonly window: number;
  /** False if the message was dropped. */
  deliver(delivery: OutboxEntry): boolean;
}

/** The session that an outbox belongs to. */
interface OutboxOwner {
  readonly identity: Identity;
  readonly client: Recipient | undefined;
  readonly store: SessionStore | undefined;
}

/** A session's messages, from their publication until the subscriber has acknowledged them. */
export class Outbox {
  readonly #services: BrokerServices;
  readonly #session: OutboxOwner;
  readonly #inFlight = new Map<number, OutboxEntry>();
  #waiting: OutboxEntry[] = [];
  #bytes = 0;
  #nextSerial = 0;
  #nextExpiry = NEVER;

  constructor(services: BrokerServices, session: OutboxOwner) {
    this.#services = services;
    this.#session = session;
  }

  /** Whether the client is connected, and no message waits to be sent to it. */
  get keepsUp(): boolean {
    return this.#session.client !== undefined && this.#waiting.length === 0;
  }

  /** A full outbox drops new messages, so a subscriber that never returns does not slow the publishers. */
  add(message: Publication, terms: DeliveryOptions): void {
    const { clock, settings, intake } = this.#services;
    const { client, store } = this.#session;
    if ((terms.qos === 0 && !client) || !this.#hasRoom()) return;
    const waitsForDisk = terms.qos === 2 && store !== undefined && !intake.isBlocked();
    const delivery: OutboxEntry = {
      message,
      terms,
      serial: terms.qos === 0 ? 0 : this.#nextSerial++,
      staleAt: clock.monotonic() + settings.gateway_offline_queue_max_age,
      stage: waitsForDisk ? "unsynced" : "new",
    };
    this.#enqueue(delivery);
    this.#save(delivery, "before-ack");
    if (waitsForDisk) {
      intake.afterSync(() => {
        delivery.stage = "new";
        this.send();
      });
    }
    this.send();
  }

  restore(deliveries: readonly OutboxEntry[]): void {
    for (const delivery of deliveries.toSorted((a, b) => a.serial - b.serial)) {
      this.#enqueue(delivery);
      this.#nextSerial = delivery.serial + 1;
    }
  }

  /** Sends, in order, as much as the client can take now. */
  send(): void {
    const { client } = this.#session;
    for (let next = this.#waiting[0]; next && client?.output.isWritable; next = this.#waiting[0]) {
      const id = packetId(next);
      const needsAck = next.terms.qos > 0;
      if (next.stage === "unsynced") return;
      if (needsAck && (this.#inFlight.size >= client.window || this.#inFlight.has(id))) return; // [MQTT-3.3.4-9]
      this.#waiting.shift();
      const sent = this.#isStillWanted(next) && client.deliver(next);
      if (sent && next.stage === "new") next.stage = "sent";
      if (sent && needsAck) this.#inFlight.set(id, next);
      else this.#discard(next);
    }
  }

  /** PUBREC has come. False if no such message is in flight. */
  release(id: number): boolean {
    const delivery = this.#inFlight.get(id);
    if (delivery?.terms.qos !== 2) return false;
    delivery.stage = "released";
    this.#save(delivery, "before-ack");
    return true;
  }

  /** The subscriber has the message, or has refused it. */
  complete(id: number): void {
    const delivery = this.#inFlight.get(id);
    if (!delivery) return;
    this.#inFlight.delete(id);
    this.#discard(delivery);
    this.send();
  }

  /** The client has gone. What it did not acknowledge goes first when it returns [MQTT-4.4.0-1]. */
  requeueInFlight(): void {
    for (const delivery of this.#inFlight.values()) this.#save(delivery, "lazy");
    this.#waiting = [...this.#inFlight.values(), ...this.#waiting];
    this.#inFlight.clear();
    this.#discardWaiting(({ terms }) => terms.qos === 0);
  }

  clear(): void {
    for (const delivery of this.#inFlight.values()) this.#discard(delivery);
    this.#inFlight.clear();
    this.#discardWaiting(() => true);
  }

  checkDeadlines(now: number): number {
    if (now < this.#nextExpiry) return this.#nextExpiry;
    this.#discardWaiting((delivery) => this.#hasExpired(delivery, now));
    this.#nextExpiry = this.#waiting.reduce((soonest, delivery) => Math.min(soonest, expiry(delivery)), NEVER);
    return this.#nextExpiry;
  }

  #hasRoom(): boolean {
    const { settings, totals, refusals } = this.#services;
    // Subscribers that keep up may use twice the total, so that slow subscribers do not make them miss messages.
    const { keepsUp } = this;
    const totalFull = totals.outboxBytes >= settings.gateway_offline_queue_total_size * (keepsUp ? 2 : 1);
    const ownFull = this.#bytes >= settings.gateway_offline_queue_max_size;
    if (!ownFull && (!totalFull || (keepsUp && this.#bytes === 0))) return true;
    const limit = ownFull ? "gateway_offline_queue_max_size" : "gateway_offline_queue_total_size";
    const { clientId } = this.#session.identity;
    refusals.note(
      "offline_queue_size",
      `Subscriber ${clientId} is slow or away, and misses messages: ${limit} is reached`,
    );
    return false;
  }

  #isStillWanted(delivery: OutboxEntry): boolean {
    const { access, clock } = this.#services;
    if (delivery.stage === "released") return true;
    return (
      !this.#hasExpired(delivery, clock.monotonic()) &&
      access.mayReceive(this.#session.identity, delivery.message.topic)
    );
  }

  #hasExpired(delivery: OutboxEntry, now: number): boolean {
    if (now <= expiry(delivery)) return false;
    if (now > delivery.staleAt) {
      const text = `A message for ${this.#session.identity.clientId} waited longer than gateway_offline_queue_max_age`;
      this.#services.refusals.note("offline_queue_age", text);
    }
    return true;
  }

  #enqueue(delivery: OutboxEntry): void {
    this.#waiting.push(delivery);
    this.#countBytes(memoryCost(delivery.message));
    this.#nextExpiry = Math.min(this.#nextExpiry, expiry(delivery));
    this.#services.timer.wakeAt(this.#nextExpiry);
  }

  #save(delivery: OutboxEntry, urgency: Urgency): void {
    if (delivery.terms.qos > 0) this.#session.store?.saveDelivery(this.#session.identity.clientId, delivery, urgency);
  }

  #discardWaiting(isUnwanted: (delivery: OutboxEntry) => boolean): void {
    const waiting = this.#waiting;
    this.#waiting = [];
    for (const delivery of waiting) {
      if (isUnwanted(delivery)) this.#discard(delivery);
      else this.#waiting.push(delivery);
    }
  }

  #discard(delivery: OutboxEntry): void {
    this.#countBytes(-memoryCost(delivery.message));
    if (delivery.terms.qos > 0) this.#session.store?.deleteDelivery(this.#session.identity.clientId, delivery);
  }

  #countBytes(bytes: number): void {
    this.#bytes += bytes;
    this.#services.totals.outboxBytes += bytes;
  }
}

/** Once its delivery has begun, a message no longer expires [MQTT-3.3.2-5]. */
function expiry({ stage, message, staleAt }: OutboxEntry): number {
  return stage === "sent" || stage === "released" ? NEVER : Math.min(message.expiresAt, staleAt);
}
