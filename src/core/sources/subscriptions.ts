import type { IConnackPacket, ISubackPacket } from "mqtt-packet";
import { isFailure, Reason } from "../codec/reasons.ts";
import { quoted } from "../model/limits.ts";
import type { Qos } from "../model/message.ts";
import { filterCovers, splitShare } from "../model/topics.ts";
import type { AcceptedConnection } from "./connect.ts";
import type { SourceProblem, SubscriptionStats } from "./contract.ts";
import { type SourceSettings, settingName } from "./options.ts";
import { reasonText } from "./problems.ts";

/** Leaves out each filter that another covers, since some brokers send a message once for each filter that matches. */
export function distinctFilters(names: readonly string[]): string[] {
  const plain = names.filter((name) => splitShare(name).group === undefined);
  const wide = plain.filter((name) => /[+#]/.test(name));
  const covered = new Set(plain.filter((name) => wide.some((other) => other !== name && filterCovers(other, name))));
  return names.filter((name) => !covered.has(name));
}

interface SubscriptionRequest {
  readonly qos: Qos;
  /** The QoS that was granted, or a failure code. Undefined until the broker answers. */
  code?: number;
  reasonString?: string | undefined;
}

/** The subscriptions that were asked for on one connection, and the broker's answers. */
export class SubscriptionRequests {
  readonly #accepted: AcceptedConnection;
  readonly #requests = new Map<string, SubscriptionRequest>();
  /** The filter of each SUBSCRIBE and UNSUBSCRIBE that awaits its answer, by packet id. */
  readonly #unanswered = new Map<number, string>();
  #lastId = 0;

  constructor(accepted: AcceptedConnection) {
    this.#accepted = accepted;
  }

  get isAnswered(): boolean {
    return this.#unanswered.size === 0;
  }

  /** Whether the filter has been asked for at this QoS, and was not refused. */
  has(filter: string, qos: number): boolean {
    const request = this.#requests.get(filter);
    return request?.qos === qos && !isFailure(request.code);
  }

  /** One filter a packet, because some brokers limit their number, or refuse all of them for one. */
  subscribe(filter: string, qos: Qos, retainHandling: number): void {
    const code = unsupportedReason(filter, this.#accepted.connack);
    // The status keeps showing a refusal while the filter is tried again.
    const earlier = this.#requests.get(filter);
    this.#requests.set(filter, earlier && isFailure(earlier.code) ? { ...earlier, qos } : { qos, code });
    if (code !== undefined) return;
    const subscriptions = [{ topic: filter, qos, rh: retainHandling }];
    this.#accepted.connection.send({ cmd: "subscribe", messageId: this.#newId(filter), subscriptions });
  }

  unsubscribe(filter: string): void {
    this.#requests.delete(filter);
    this.#accepted.connection.send({ cmd: "unsubscribe", messageId: this.#newId(filter), unsubscriptions: [filter] });
  }

  /** Returns the filter that the packet answers. */
  answered({
    cmd,
    messageId = 0,
    granted,
    properties,
  }: Omit<ISubackPacket, "cmd"> & { cmd: string }): string | undefined {
    const filter = this.#unanswered.get(messageId);
    this.#unanswered.delete(messageId);
    const request = cmd === "suback" && this.#requests.get(filter ?? "");
    if (request) Object.assign(request, { code: Number(granted[0]), reasonString: properties?.reasonString });
    return filter;
  }

  stats(filter: string): SubscriptionStats {
    const { qos = 0, code } = this.#requests.get(filter) ?? {};
    if (code === undefined) return { filter, state: "pending" };
    if (isFailure(code)) return { filter, state: "refused" };
    return { filter, state: code < qos ? "downgraded" : "granted", qos: code };
  }

  problem(source: SourceSettings, filter: string): SourceProblem | undefined {
    const { qos = 0, code, reasonString } = this.#requests.get(filter) ?? {};
    if (code === undefined || (code >= qos && !isFailure(code))) return undefined;
    if (isFailure(code)) {
      const text = `The broker refuses the subscription to ${quoted(filter)}: ${reasonText(code, reasonString)}.`;
      const remedy = `Let the gateway's user read these topics, or correct ${settingName(source, "topics")}.`;
      return { kind: "subscription", text, remedy };
    }
    const risk = code === 0 ? "messages are lost while the gateway is away" : "a message may be stored twice";
    const text = `The broker has downgraded the subscription to ${quoted(filter)} from QoS ${qos} to QoS ${code}, so ${risk}.`;
    const remedy = `Raise the broker's maximum QoS. To accept it, set ${settingName(source, "qos")}=${code}`;
    return { kind: "subscription", text, remedy };
  }

  #newId(filter: string): number {
    this.#lastId = (this.#lastId % 0xffff) + 1;
    this.#unanswered.set(this.#lastId, filter);
    return this.#lastId;
  }
}

/** A broker that has announced that it lacks a feature would disconnect a client that asks for it. */
function unsupportedReason(name: string, { properties }: IConnackPacket): number | undefined {
  const { group, filter } = splitShare(name);
  if (group !== undefined && properties?.sharedSubscriptionAvailable === false)
    return Reason.sharedSubscriptionsNotSupported;
  if (/[+#]/.test(filter) && properties?.wildcardSubscriptionAvailable === false)
    return Reason.wildcardSubscriptionsNotSupported;
  return undefined;
}
