import type { Qos } from "../../model/message.ts";
import type { Session } from "../sessions/session.ts";
import { FilterTree } from "./filter-tree.ts";

/** About what a node of the tree costs. */
const LEVEL_BYTES = 200;

export interface Subscription {
  /** As the client wrote it, with any `$share/<group>/` in front. */
  readonly name: string;
  readonly qos: Qos;
  readonly noLocal: boolean;
  readonly retainAsPublished: boolean;
  readonly id: number | undefined;
}

export type Members = Map<Session, Subscription>;

/** Those who subscribe to one filter, by share group. Ordinary subscribers are under undefined. */
export type Audience = Map<string | undefined, Members>;

/** A malformed `$share/` name gives an empty filter, which is not valid [MQTT-4.8.2-1] [MQTT-4.8.2-2]. */
export function splitShare(name: string): { group: string | undefined; filter: string } {
  if (!name.startsWith("$share/")) return { group: undefined, filter: name };
  const [, group = "", filter = ""] = /^\$share\/([^/+#]+)\/(.*)$/s.exec(name) ?? [];
  return { group, filter };
}

/** The memory that a subscription is charged for. */
export function weighFilter(name: string): number {
  return name.length + name.split("/").length * LEVEL_BYTES;
}

/** Every session's subscriptions, indexed by filter. */
export class Subscriptions {
  readonly #tree = new FilterTree<Audience>();
  #count = 0;
  #bytes = 0;

  get count(): number {
    return this.#count;
  }

  get bytes(): number {
    return this.#bytes;
  }

  /** Replaces the session's subscription of the same name [MQTT-3.8.4-3]. */
  add(session: Session, subscription: Subscription): void {
    const { group, filter } = splitShare(subscription.name);
    const audience: Audience = this.#tree.get(filter) ?? new Map();
    const members: Members = audience.get(group) ?? new Map();
    if (!members.has(session)) {
      this.#count++;
      this.#bytes += weighFilter(subscription.name);
    }
    this.#tree.set(filter, audience.set(group, members.set(session, subscription)));
    session.subscriptions.set(subscription.name, subscription);
  }

  /** False if there was no such subscription. */
  remove(session: Session, name: string): boolean {
    if (!session.subscriptions.delete(name)) return false;
    const { group, filter } = splitShare(name);
    const audience = this.#tree.get(filter);
    const members = audience?.get(group);
    members?.delete(session);
    if (members?.size === 0) audience?.delete(group);
    if (audience?.size === 0) this.#tree.delete(filter);
    this.#count--;
    this.#bytes -= weighFilter(name);
    return true;
  }

  matching(topic: string): Audience[] {
    return this.#tree.matching(topic);
  }
}
