import type { Identity } from "../../access/contract.ts";
import { NEVER } from "../deadlines.ts";
import type { MessageContent } from "../routing/publication.ts";
import type { MessageRouter } from "../routing/router.ts";
import type { BrokerServices } from "../services.ts";
import { MqttSession } from "./session.ts";
import type { SavedSession, SessionStore } from "./store.ts";

export interface Will {
  readonly content: MessageContent;
  /** In milliseconds. */
  readonly delay: number;
}

/** All sessions, from their first CONNECT to their expiry. */
export class Sessions {
  readonly #services: BrokerServices;
  readonly #router: MessageRouter;
  readonly #store: SessionStore;
  readonly #all = new Map<string, MqttSession>();
  /** In the order in which they went offline. */
  readonly #offline = new Set<MqttSession>();

  constructor(services: BrokerServices, router: MessageRouter, store: SessionStore) {
    this.#services = services;
    this.#router = router;
    this.#store = store;
    for (const saved of store.load(services.intake.lostFrom).sort((a, b) => a.endsAt - b.endsAt)) this.#restore(saved);
  }

  get count(): number {
    return this.#all.size;
  }

  get onlineCount(): number {
    return this.#all.size - this.#offline.size;
  }

  get(clientId: string): MqttSession | undefined {
    return this.#all.get(clientId);
  }

  /** Resumes the session of a client id that is not connected, or starts a new one. */
  open(identity: Identity, clean: boolean, lifetime: number): { session: MqttSession; resumed: boolean } {
    const old = this.#all.get(identity.clientId);
    const resumed = old !== undefined && !clean && old.endsAt > this.#services.clock.monotonic();
    if (old && !resumed) this.end(old);
    const session = resumed ? old : new MqttSession(this.#services, identity, lifetime > 0 ? this.#store : undefined);
    this.#all.set(identity.clientId, session);
    this.#offline.delete(session);
    session.takeWill(); // [MQTT-3.1.3-9]
    session.identity = identity;
    session.lifetime = lifetime;
    session.endsAt = NEVER;
    session.save("lazy");
    return { session, resumed };
  }

  /** The session's connection has ended. */
  leave(session: MqttSession, will: Will | undefined): void {
    session.client = undefined;
    if (session.lifetime === 0) {
      this.end(session);
      this.#publishWill(session, will?.content);
      return;
    }
    const now = this.#services.clock.monotonic();
    session.outbox.requeueInFlight();
    if (will?.delay) session.keepWill({ content: will.content, dueAt: now + will.delay });
    else this.#publishWill(session, will?.content);
    this.#markOffline(session, now + session.lifetime);
    session.save("lazy");
  }

  /** Forgets a session that has no connection. */
  end(session: MqttSession): void {
    const { clientId } = session.identity;
    this.#all.delete(clientId);
    this.#offline.delete(session);
    for (const name of session.subscriptions.keys()) this.#router.subscriptions.remove(session, name);
    for (const id of session.receipts.keys()) session.removeReceipt(id);
    session.outbox.clear();
    session.store?.deleteSession(clientId);
    this.#publishWill(session, session.takeWill()); // [MQTT-3.1.2-8]
  }

  checkDeadlines(now: number): number {
    let next = NEVER;
    for (const session of this.#all.values()) {
      if (session.will && session.will.dueAt <= now) this.#publishWill(session, session.takeWill());
      if (session.endsAt <= now) this.#expire(session);
      else next = Math.min(next, session.endsAt, session.will?.dueAt ?? NEVER, session.outbox.checkDeadlines(now));
    }
    return next;
  }

  #restore({ identity, lifetime, endsAt, subscriptions, deliveries, receipts, will }: SavedSession): void {
    const session = new MqttSession(this.#services, identity, this.#store);
    this.#all.set(identity.clientId, session);
    session.lifetime = lifetime;
    session.will = will;
    session.outbox.restore(deliveries);
    for (const [id, digest] of receipts) session.receipts.set(id, digest);
    for (const subscription of subscriptions) this.#router.subscriptions.add(session, subscription);
    const wasConnected = endsAt === NEVER;
    this.#markOffline(session, wasConnected ? this.#services.clock.monotonic() + lifetime : endsAt);
    if (wasConnected) session.save("lazy");
  }

  /** Over the limit, the session that has been offline longest ends. Refusing new clients would lose their messages. */
  #markOffline(session: MqttSession, endsAt: number): void {
    const { settings, timer, refusals } = this.#services;
    const [oldest] = this.#offline;
    if (oldest && this.#offline.size >= settings.gateway_max_offline_sessions) {
      const text = `Ended the session of ${oldest.identity.clientId}: gateway_max_offline_sessions is reached`;
      refusals.note("offline_sessions", text);
      this.end(oldest);
    }
    session.endsAt = endsAt;
    this.#offline.add(session);
    timer.wakeAt(Math.min(endsAt, session.will?.dueAt ?? NEVER));
  }

  #expire(session: MqttSession): void {
    const { settings, refusals } = this.#services;
    if (session.lifetime >= settings.gateway_session_max_age) {
      const text = `Ended the session of ${session.identity.clientId}, away for longer than gateway_session_max_age`;
      refusals.note("session_age", text);
    }
    this.end(session);
  }

  /** A will goes to subscribers only, never to the queue. */
  #publishWill(session: MqttSession, will: MessageContent | undefined): void {
    if (!will) return;
    const { access, refusals } = this.#services;
    const { identity } = session;
    if (access.mayPublish(identity, will.topic)) this.#router.publish(will, session);
    else refusals.note("forbidden_publish", `The topic rules forbid the will of ${identity.clientId} on ${will.topic}`);
  }
}
