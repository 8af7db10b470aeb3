import type { Urgency } from "../../storage/state.ts";
import type { Services } from "../hub.ts";
import { type Publication, weigh } from "../routing/publication.ts";
import { NEVER } from "../sweeper.ts";
import { type Delivery, packetId, type Terms } from "./delivery.ts";
import type { Session } from "./session.ts";

/** A session's messages, from their publication until the subscriber has acknowledged them. */
export class Outbox {
  readonly #services: Services;
  readonly #session: Session;
  readonly #inFlight = new Map<number, Delivery>();
  #waiting: Delivery[] = [];
  #bytes = 0;
  #nextSerial = 0;
  #nextExpiry = NEVER;

  constructor(services: Services, session: Session) {
    this.#services = services;
    this.#session = session;
  }

  /** Whether the client is here, and has been sent all there is. */
  get keepsUp(): boolean {
    return this.#session.client !== undefined && this.#waiting.length === 0;
  }

  /** A full outbox turns new messages away, so an abandoned one costs the publishers nothing. */
  add(message: Publication, terms: Terms): void {
    const { clock, settings, intake } = this.#services;
    const { client, store } = this.#session;
    if ((terms.qos === 0 && !client) || !this.#hasRoom()) return;
    const waitsForDisk = terms.qos === 2 && store !== undefined && !intake.isBlocked();
    const delivery: Delivery = {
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

  restore(deliveries: readonly Delivery[]): void {
    for (const delivery of deliveries.toSorted((a, b) => a.serial - b.serial)) {
      this.#enqueue(delivery);
      this.#nextSerial = delivery.serial + 1;
    }
  }

  /** Sends, in order, as much as the client can take now. */
  send(): void {
    const { client } = this.#session;
    for (let next = this.#waiting[0]; next && client?.wire.isWritable; next = this.#waiting[0]) {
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
  rewind(): void {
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

  sweep(now: number): number {
    if (now < this.#nextExpiry) return this.#nextExpiry;
    this.#discardWaiting((delivery) => this.#hasExpired(delivery, now));
    this.#nextExpiry = this.#waiting.reduce((soonest, delivery) => Math.min(soonest, expiry(delivery)), NEVER);
    return this.#nextExpiry;
  }

  #hasRoom(): boolean {
    const { settings, totals, refusals } = this.#services;
    // Those who keep up may pass the total, up to twice over, so that they do not pay for those who do not.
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

  #isStillWanted(delivery: Delivery): boolean {
    const { access, clock } = this.#services;
    if (delivery.stage === "released") return true;
    return (
      !this.#hasExpired(delivery, clock.monotonic()) &&
      access.mayReceive(this.#session.identity, delivery.message.topic)
    );
  }

  #hasExpired(delivery: Delivery, now: number): boolean {
    if (now <= expiry(delivery)) return false;
    if (now > delivery.staleAt) {
      const text = `A message for ${this.#session.identity.clientId} waited longer than gateway_offline_queue_max_age`;
      this.#services.refusals.note("offline_queue_age", text);
    }
    return true;
  }

  #enqueue(delivery: Delivery): void {
    this.#waiting.push(delivery);
    this.#charge(weigh(delivery.message));
    this.#nextExpiry = Math.min(this.#nextExpiry, expiry(delivery));
    this.#services.sweeper.wakeAt(this.#nextExpiry);
  }

  #save(delivery: Delivery, urgency: Urgency): void {
    if (delivery.terms.qos > 0) this.#session.store?.saveDelivery(this.#session.identity.clientId, delivery, urgency);
  }

  #discardWaiting(isUnwanted: (delivery: Delivery) => boolean): void {
    const waiting = this.#waiting;
    this.#waiting = [];
    for (const delivery of waiting) {
      if (isUnwanted(delivery)) this.#discard(delivery);
      else this.#waiting.push(delivery);
    }
  }

  #discard(delivery: Delivery): void {
    this.#charge(-weigh(delivery.message));
    if (delivery.terms.qos > 0) this.#session.store?.deleteDelivery(this.#session.identity.clientId, delivery);
  }

  #charge(bytes: number): void {
    this.#bytes += bytes;
    this.#services.totals.outboxBytes += bytes;
  }
}

/** Once its delivery has begun, a message no longer expires [MQTT-3.3.2-5]. */
function expiry({ stage, message, staleAt }: Delivery): number {
  return stage === "sent" || stage === "released" ? NEVER : Math.min(message.expiresAt, staleAt);
}
