import type { Qos } from "../../model/message.ts";
import { splitShare } from "../../model/topics.ts";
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

/** All that the index needs to know of a session. */
interface Subscriber {
  readonly subscriptions: Map<string, Subscription>;
}

export type GroupMembers<S> = Map<S, Subscription>;

/** The subscribers of one filter, by share group. Ordinary subscribers are under undefined. */
type FilterSubscribers<S> = Map<string | undefined, GroupMembers<S>>;

/** The bytes that a subscription counts for, against the limits on memory. */
export function filterMemoryCost(name: string): number {
  return name.length + name.split("/").length * LEVEL_BYTES;
}

/** Every session's subscriptions, indexed by filter. */
export class Subscriptions<S extends Subscriber> {
  readonly #tree = new FilterTree<FilterSubscribers<S>>();
  #count = 0;
  #bytes = 0;

  get count(): number {
    return this.#count;
  }

  get bytes(): number {
    return this.#bytes;
  }

  /** Replaces the session's subscription of the same name [MQTT-3.8.4-3]. */
  add(session: S, subscription: Subscription): void {
    const { group, filter } = splitShare(subscription.name);
    const groups: FilterSubscribers<S> = this.#tree.get(filter) ?? new Map();
    const members: GroupMembers<S> = groups.get(group) ?? new Map();
    if (!members.has(session)) {
      this.#count++;
      this.#bytes += filterMemoryCost(subscription.name);
    }
    this.#tree.set(filter, groups.set(group, members.set(session, subscription)));
    session.subscriptions.set(subscription.name, subscription);
  }

  /** False if there was no such subscription. */
  remove(session: S, name: string): boolean {
    if (!session.subscriptions.delete(name)) return false;
    const { group, filter } = splitShare(name);
    const groups = this.#tree.get(filter);
    const members = groups?.get(group);
    members?.delete(session);
    if (members?.size === 0) groups?.delete(group);
    if (groups?.size === 0) this.#tree.delete(filter);
    this.#count--;
    this.#bytes -= filterMemoryCost(name);
    return true;
  }

  matching(topic: string): FilterSubscribers<S>[] {
    return this.#tree.matching(topic);
  }
}
