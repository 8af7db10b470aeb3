import type { ISubscribePacket, ISubscription, IUnsubscribePacket } from "mqtt-packet";
import { RetainHandling } from "../../codec/packets.ts";
import { isFailure, protocolError, Reason, type ReasonCode } from "../../codec/reasons.ts";
import { isValidFilter, splitShare } from "../../model/topics.ts";
import type { MqttClient } from "../connection/client.ts";
import type { RefusalKind } from "../refusals.ts";
import { filterMemoryCost, type Subscription } from "../routing/subscriptions.ts";

export function handleSubscribe(client: MqttClient, { messageId, subscriptions, properties }: ISubscribePacket): void {
  const { context, session, isBridge } = client;
  const id = properties?.subscriptionIdentifier;
  const wantRetained: Subscription[] = [];
  let firstRefusal: string | undefined;

  const granted = subscriptions.map((request) => {
    const { topic: name, qos, nl = isBridge, rap = isBridge, rh = RetainHandling.always } = request;
    const refused = refuse(client, request);
    if (refused) {
      const [kind, reasonCode, why] = refused;
      context.refusals.note(kind, `Refused a subscription of ${client.identity.clientId}, as ${why}: ${name}`);
      firstRefusal ??= why;
      return client.version === 5 ? reasonCode : Reason.unspecifiedError;
    }
    const subscription = { name, qos, noLocal: nl, retainAsPublished: rap, id };
    const getsRetained =
      rh === RetainHandling.always || (rh === RetainHandling.ifNew && !session.subscriptions.has(name));
    if (getsRetained && splitShare(name).group === undefined) wantRetained.push(subscription);
    context.router.subscriptions.add(session, subscription);
    return qos;
  });

  replyWhenSaved(client, !granted.every(isFailure), () => {
    client.send({ cmd: "suback", messageId, granted }, firstRefusal);
    for (const subscription of wantRetained) context.router.sendRetained(session, subscription);
  });
}

export function handleUnsubscribe(client: MqttClient, { messageId, unsubscriptions }: IUnsubscribePacket): void {
  const granted = unsubscriptions.map((name) =>
    client.context.router.subscriptions.remove(client.session, name) ? Reason.success : Reason.noSubscriptionExisted,
  );
  replyWhenSaved(client, granted.includes(Reason.success), () => client.send({ cmd: "unsuback", messageId, granted }));
}

function refuse(client: MqttClient, { topic: name, nl }: ISubscription): [RefusalKind, ReasonCode, string] | undefined {
  const { settings, access, router } = client.context;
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
  if (router.subscriptions.bytes + filterMemoryCost(name) > settings.gateway_subscriptions_max_size) {
    return ["subscriptions", Reason.quotaExceeded, "gateway_subscriptions_max_size is reached"];
  }
  return undefined;
}

/** A persistent session's change is answered once it is on disk, unless the queue is blocked, which can last hours. */
function replyWhenSaved({ context, session, connection }: MqttClient, hasChanged: boolean, reply: () => void): void {
  if (hasChanged) session.save("before-ack");
  if (!hasChanged || !session.store || context.intake.isBlocked()) {
    reply();
    return;
  }
  const saved = new Promise<void>((resolve) => context.intake.afterSync(resolve));
  connection.waitFor(saved.then(() => (connection.hasEnded ? undefined : reply())));
}
