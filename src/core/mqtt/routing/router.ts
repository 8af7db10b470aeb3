import type { Qos } from "../../model/message.ts";
import type { StateSpace } from "../../storage/state.ts";
import type { BrokerServices } from "../services.ts";
import type { MqttSession } from "../sessions/session.ts";
import { type MessageContent, type Publication, toPublication } from "./publication.ts";
import { Retained } from "./retained.ts";
import { type GroupMembers, type Subscription, Subscriptions } from "./subscriptions.ts";

const DISALLOWED = /[\p{Cc}\p{Noncharacter_Code_Point}]/u;

/** Passes each message to its subscribers, and keeps retained messages for those who subscribe later. */
export class MessageRouter {
  readonly subscriptions = new Subscriptions<MqttSession>();
  readonly retained: Retained;
  readonly #services: BrokerServices;

  constructor(services: BrokerServices, retainedSpace: StateSpace) {
    this.#services = services;
    this.retained = new Retained(services, retainedSpace);
  }

  /** `seq` is the message's place in the queue, if it has one. */
  publish(content: MessageContent, publisher: MqttSession, seq?: number): void {
    if (!content.retain && this.subscriptions.count === 0) return;
    const matches = this.subscriptions.matching(content.topic);
    if (!content.retain && matches.length === 0) return;
    if (!this.#isDeliverable(content, publisher)) return;
    const message = toPublication(content, this.#services.clock.monotonic());
    if (message.retain) this.retained.set(message);

    // A session with overlapping subscriptions gets one copy. Each share group gets a copy of its own.
    const recipients = new Map<MqttSession, Subscription[]>();
    for (const groups of matches) {
      for (const [group, members] of groups) {
        if (group !== undefined) {
          this.#deliverToGroup(message, members, seq);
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

  sendRetained(session: MqttSession, subscription: Subscription): void {
    const keepingFlag = [{ ...subscription, retainAsPublished: true }];
    for (const message of this.retained.matching(subscription.name)) this.#deliver(message, session, keepingFlag);
  }

  /** Some clients disconnect on a control character. They would be sent the same message at each return, for ever. */
  #isDeliverable({ topic, properties }: MessageContent, { identity }: MqttSession): boolean {
    if (!hasDisallowedText(topic) && !hasDisallowedText(properties)) return true;
    const why = `its topic or a property holds a control character: ${JSON.stringify(topic)}`;
    this.#services.refusals.note(
      "control_character",
      `No subscriber gets a message of ${identity.clientId}, as ${why}`,
    );
    return false;
  }

  /** Picks members in rotation. One that is behind or offline is picked only if there is no better one. */
  #deliverToGroup(message: Publication, members: GroupMembers<MqttSession>, seq: number | undefined): void {
    let chosen: [MqttSession, Subscription] | undefined;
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

  #deliver(message: Publication, session: MqttSession, matched: readonly Subscription[], seq?: number): void {
    if (!this.#services.access.mayReceive(session.identity, message.topic)) return;
    session.outbox.add(message, {
      qos: Math.min(message.qos, Math.max(...matched.map(({ qos }) => qos))) as Qos, // [MQTT-3.3.4-2]
      retain: message.retain && matched.some(({ retainAsPublished }) => retainAsPublished),
      subscriptionIds: matched.flatMap(({ id }) => id ?? []),
      seq,
    });
  }
}

/** Whether a string in this value has a character for which a receiver may disconnect, as Mosquitto's clients do. */
function hasDisallowedText(value: unknown): boolean {
  if (typeof value === "string") return DISALLOWED.test(value);
  if (typeof value !== "object" || value === null || value instanceof Uint8Array) return false;
  return Object.entries(value).some(([name, part]) => DISALLOWED.test(name) || hasDisallowedText(part));
}
