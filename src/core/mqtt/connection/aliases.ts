import type { IPublishPacket } from "mqtt-packet";
import { protocolError, Reason } from "../../codec/reasons.ts";

export const MAX_ALIASES = 64;

/** One connection's topic aliases. Each direction has its own. */
export class Aliases {
  readonly #outboundLimit: number;
  #inbound: Map<number, Uint8Array> | undefined;
  #outbound: Map<string, number> | undefined;

  constructor(clientMaximum: number) {
    this.#outboundLimit = Math.min(clientMaximum, MAX_ALIASES);
  }

  /** Returns the topic that a publish stands for. One that has a topic sets the alias. */
  resolve(alias: number, topic: Uint8Array): Uint8Array {
    if (alias < 1 || alias > MAX_ALIASES) {
      throw protocolError(`topic alias ${alias} is not in 1 to ${MAX_ALIASES}`, Reason.topicAliasInvalid);
    }
    this.#inbound ??= new Map();
    if (topic.length > 0) this.#inbound.set(alias, new Uint8Array(topic));
    const known = this.#inbound.get(alias);
    if (!known) throw protocolError(`topic alias ${alias} was never set`);
    return known;
  }

  /** The first topics that are sent get the aliases. A new alias is remembered only after `sent`. */
  shorten(packet: IPublishPacket): IPublishPacket {
    const known = this.#outbound?.get(packet.topic);
    const topicAlias = known ?? (this.#outbound?.size ?? 0) + 1;
    if (topicAlias > this.#outboundLimit) return packet;
    return { ...packet, topic: known ? "" : packet.topic, properties: { ...packet.properties, topicAlias } };
  }

  sent({ topic, properties }: IPublishPacket): void {
    if (topic === "" || !properties?.topicAlias) return;
    this.#outbound ??= new Map();
    this.#outbound.set(topic, properties.topicAlias);
  }
}
