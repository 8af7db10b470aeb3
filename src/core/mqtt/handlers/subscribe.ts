import type { ISubscribePacket, ISubscription, IUnsubscribePacket } from "mqtt-packet";
import { isValidFilter } from "../../model/topics.ts";
import { isFailure, protocolError, Reason, type ReasonCode } from "../codec/reasons.ts";
import type { Client } from "../connection/client.ts";
import type { RefusalKind } from "../refusals.ts";
import { type Subscription, splitShare, weighFilter } from "../routing/subscriptions.ts";

/** The values of MQTT 5's Retain Handling option. */
const SEND_RETAINED = 0;
const SEND_RETAINED_IF_NEW = 1;

export function handleSubscribe(client: Client, { messageId, subscriptions, properties }: ISubscribePacket): void {
  const { hub, session, isBridge } = client;
  const id = properties?.subscriptionIdentifier;
  if (id === 0) throw protocolError("a subscription identifier is 0");
  const wantRetained: Subscription[] = [];
  let firstRefusal: string | undefined;

  const granted = subscriptions.map((request) => {
    const { topic: name, qos, nl = isBridge, rap = isBridge, rh = SEND_RETAINED } = request;
    const refused = refuse(client, request);
    if (refused) {
      const [kind, reasonCode, why] = refused;
      hub.refusals.note(kind, `Refused a subscription of ${client.identity.clientId}, as ${why}: ${name}`);
      firstRefusal ??= why;
      return client.version === 5 ? reasonCode : Reason.unspecifiedError;
    }
    const subscription = { name, qos, noLocal: nl, retainAsPublished: rap, id };
    const getsRetained = rh === SEND_RETAINED || (rh === SEND_RETAINED_IF_NEW && !session.subscriptions.has(name));
    if (getsRetained && splitShare(name).group === undefined) wantRetained.push(subscription);
    hub.router.subscriptions.add(session, subscription);
    return qos;
  });

  onceSaved(client, !granted.every(isFailure), () => {
    client.wire.send(client.explained({ cmd: "suback", messageId, granted }, firstRefusal));
    for (const subscription of wantRetained) hub.router.sendRetained(session, subscription);
  });
}

export function handleUnsubscribe(client: Client, { messageId, unsubscriptions }: IUnsubscribePacket): void {
  const granted = unsubscriptions.map((name) =>
    client.hub.router.subscriptions.remove(client.session, name) ? Reason.success : Reason.noSubscriptionExisted,
  );
  onceSaved(client, granted.includes(Reason.success), () => client.send({ cmd: "unsuback", messageId, granted }));
}

function refuse(client: Client, { topic: name, nl }: ISubscription): [RefusalKind, ReasonCode, string] | undefined {
  const { settings, access, router } = client.hub;
  const { subscriptions } = client.session;
  const { group, filter } = splitShare(name);
  if (group !== undefined && nl) throw protocolError("a shared subscription has No Local"); // [MQTT-3.8.3-4]
  if (!isValidFilter(filter)) return ["protocol_error", Reason.topicFilterInvalid, "the filter is not valid"];
  if (filter.split("/").length > settings.gateway_max_topic_levels) {
    return ["topic_levels", Reason.topicFilterInvalid, "it is deeper than gateway_max_topic_levels"];
  }
  if (!access.maySubscribe(client.identity, filter)) {
    // Not Authorized would be more exact, but some clients take no other failure code. The reason string tells why.
    return ["forbidden_subscribe", Reason.unspecifiedError, "the topic rules forbid it"];
  }
  if (subscriptions.has(name)) return undefined;
  if (subscriptions.size >= settings.gateway_max_client_subscriptions) {
    return ["subscriptions", Reason.quotaExceeded, "gateway_max_client_subscriptions is reached"];
  }
  if (router.subscriptions.count >= settings.gateway_max_subscriptions) {
    return ["subscriptions", Reason.quotaExceeded, "gateway_max_subscriptions is reached"];
  }
  if (router.subscriptions.bytes + weighFilter(name) > settings.gateway_subscriptions_max_size) {
    return ["subscriptions", Reason.quotaExceeded, "gateway_subscriptions_max_size is reached"];
  }
  return undefined;
}

/** A persistent session's change is answered once it is on disk. With the queue blocked, that could take hours. */
function onceSaved({ hub, session, connection }: Client, hasChanged: boolean, reply: () => void): void {
  if (hasChanged) session.save("before-ack");
  if (!hasChanged || !session.store || hub.intake.isBlocked()) {
    reply();
    return;
  }
  const saved = new Promise<void>((resolve) => hub.intake.afterSync(resolve));
  connection.waitFor(saved.then(() => (connection.hasEnded ? undefined : reply())));
}
