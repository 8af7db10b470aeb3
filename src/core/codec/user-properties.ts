import type { Buffer } from "node:buffer";
import type { IConnectPacket, IPublishPacket, UserProperties } from "mqtt-packet";
import { malformed } from "./reasons.ts";

const USER_PROPERTY = 0x26;
/** The other properties of a message or a will, by identifier: those of a fixed size, and those that state theirs. */
const FIXED_BYTES: Record<number, number> = { 1: 1, 2: 4, 24: 4, 35: 2 };
const SIZED = new Set([3, 8, 9]);

/**
 * mqtt-packet reads user properties into one object, which groups repeated names and puts numbers first. They must be
 * passed on in order [MQTT-3.3.2-18], so where that differs they become a list of pairs, which it writes as it is.
 */
export function restoreOrder(packet: IPublishPacket | IConnectPacket, bytes: Buffer): void {
  const properties = packet.cmd === "publish" ? packet.properties : packet.will?.properties;
  const names = Object.entries(properties?.userProperties ?? {}).flatMap(([name, values]) =>
    [values].flat().map(() => name),
  );
  if (!properties || names[0] === names.at(-1)) return;
  const pairs = readPairs(seekProperties(packet, new Cursor(bytes)));
  if (pairs.every(([name], index) => name === names[index])) return;
  properties.userProperties = pairs.map(([name, value]) => ({ [name]: value })) as unknown as UserProperties;
}

function seekProperties(packet: IPublishPacket | IConnectPacket, cursor: Cursor): Cursor {
  cursor.take(1);
  cursor.varint();
  cursor.sized(); // The topic, or the protocol's name
  if (packet.cmd === "publish") {
    cursor.take(packet.qos > 0 ? 2 : 0);
  } else {
    cursor.take(4); // Version, flags and keep-alive
    cursor.take(cursor.varint()); // The connection's properties
    cursor.sized(); // The client id
  }
  return new Cursor(cursor.take(cursor.varint()));
}

function readPairs(cursor: Cursor): [name: string, value: string][] {
  const pairs: [string, string][] = [];
  while (!cursor.isAtEnd) {
    const id = cursor.varint();
    if (id === USER_PROPERTY) pairs.push([cursor.sized().toString(), cursor.sized().toString()]);
    else if (SIZED.has(id)) cursor.sized();
    else if (FIXED_BYTES[id]) cursor.take(FIXED_BYTES[id]);
    else throw malformed(`a message has property ${id}, which a client may not give it`);
  }
  return pairs;
}

/** Steps through a packet that mqtt-packet has already parsed. */
class Cursor {
  readonly #bytes: Buffer;
  #at = 0;

  constructor(bytes: Buffer) {
    this.#bytes = bytes;
  }

  get isAtEnd(): boolean {
    return this.#at >= this.#bytes.length;
  }

  take(length: number): Buffer {
    this.#at += length;
    return this.#bytes.subarray(this.#at - length, this.#at);
  }

  sized(): Buffer {
    return this.take(this.take(2).readUInt16BE());
  }

  varint(): number {
    const digit = this.take(1).readUInt8();
    return digit < 0x80 ? digit : (digit & 0x7f) + 0x80 * this.varint();
  }
}
