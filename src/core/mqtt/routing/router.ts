import type { Qos } from "../../model/message.ts";
import type { StateSpace } from "../../storage/state.ts";
import { hasDisallowedText } from "../codec/strings.ts";
import type { Services } from "../hub.ts";
import type { Session } from "../sessions/session.ts";
import { type Content, type Publication, toPublication } from "./publication.ts";
import { Retained } from "./retained.ts";
import { type Members, type Subscription, Subscriptions } from "./subscriptions.ts";

/** Takes messages to subscribers: those of now, and through the retained messages those of later. */
export class Router {
  readonly subscriptions = new Subscriptions();
  readonly retained: Retained;
  readonly #services: Services;

  constructor(services: Services, retainedSpace: StateSpace) {
    this.#services = services;
    this.retained = new Retained(services, retainedSpace);
  }

  /** `seq` is the message's place in the queue, if it has one. */
  publish(content: Content, publisher: Session, seq?: number): void {
    if (!content.retain && this.subscriptions.count === 0) return;
    const audiences = this.subscriptions.matching(content.topic);
    if (!content.retain && audiences.length === 0) return;
    if (!this.#isDeliverable(content, publisher)) return;
    const message = toPublication(content, this.#services.clock.monotonic());
    if (message.retain) this.retained.set(message);

    // Overlapping subscriptions earn one copy, but each share group is served apart.
    const recipients = new Map<Session, Subscription[]>();
    for (const audience of audiences) {
      for (const [group, members] of audience) {
        if (group !== undefined) {
          this.#share(message, members, seq);
          continue;
        }
        for (const [session, subscription] of members) {
          if (subscription.noLocal && session === publisher) continue; // [MQTT-3.8.3-3]
          recipients.set(session, [...(recipients.get(session) ?? []), subscription]);
        }
      }
    }
    for (const [session, matched] of recipients) this.#deliver(message, session, matched, seq);
  }

  sendRetained(session: Session, subscription: Subscription): void {
    const keepingFlag = [{ ...subscription, retainAsPublished: true }];
    for (const message of this.retained.matching(subscription.name)) this.#deliver(message, session, keepingFlag);
  }

  /** A subscriber that hangs up on a message is sent it again each time it returns, and so never gets another. */
  #isDeliverable({ topic, properties }: Content, { identity }: Session): boolean {
    if (!hasDisallowedText(topic) && !hasDisallowedText(properties)) return true;
    const why = `its topic or a property holds a control character: ${JSON.stringify(topic)}`;
    this.#services.refusals.note(
      "control_character",
      `No subscriber gets a message of ${identity.clientId}, as ${why}`,
    );
    return false;
  }

  /** Members take turns. One that is behind, or away, gets a turn only when no other is readier. */
  #share(message: Publication, members: Members, seq: number | undefined): void {
    let chosen: [Session, Subscription] | undefined;
    for (const member of members) {
      const [session] = member;
      if (!this.#services.access.mayReceive(session.identity, message.topic)) continue;
      if (!chosen || session.outbox.keepsUp || (session.client && !chosen[0].client)) chosen = member;
      if (session.outbox.keepsUp) break;
    }
    if (!chosen) return;
    const [session, subscription] = chosen;
    members.delete(session);
    members.set(session, subscription);
    this.#deliver(message, session, [subscription], seq);
  }

  #deliver(message: Publication, session: Session, matched: readonly Subscription[], seq?: number): void {
    if (!this.#services.access.mayReceive(session.identity, message.topic)) return;
    session.outbox.add(message, {
      qos: Math.min(message.qos, Math.max(...matched.map(({ qos }) => qos))) as Qos, // [MQTT-3.3.4-2]
      retain: message.retain && matched.some(({ retainAsPublished }) => retainAsPublished),
      subscriptionIds: matched.flatMap(({ id }) => id ?? []),
      seq,
    });
  }
}
