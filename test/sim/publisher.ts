export const TYPE = {
  connect: 1,
  connack: 2,
  publish: 3,
  puback: 4,
  pubrec: 5,
  pubrel: 6,
  pubcomp: 7,
  subscribe: 8,
  suback: 9,
  pingreq: 12,
  pingresp: 13,
};

/** Packets are made as text with one character for each byte. An MQTT library would cost more than the gateway does. */
export const twoBytes = (number) => String.fromCharCode(number >> 8, number & 0xff);
export const sized = (text) => twoBytes(text.length) + text;
const varint = (number) =>
  number < 128 ? String.fromCharCode(number) : String.fromCharCode((number & 127) | 128) + varint(number >> 7);

/**
 * The sending half of a session, as the specification has it: it keeps each message until it is acknowledged, and sends
 * it again on a new connection. It notes in each message when it was sent and acknowledged, for the oracle.
 */
export class Publisher {
  messages = [];
  transport;
  isReady = false;
  #timeline;
  #window;
  #unsent = [];
  #inFlight = new Map();
  #lastPacketId = 0;

  constructor(name, { random, timeline }) {
    this.name = name;
    this.isVersion5 = random.chance(0.5);
    this.#timeline = timeline;
    this.#window = random.pick([1, 5, 20]);
  }

  get isDone() {
    return this.#unsent.length === 0 && this.#inFlight.size === 0;
  }

  /** Takes `{ topic, payload, qos }`, in ASCII. */
  publish(message) {
    Object.assign(message, { sends: 0, sentAt: undefined, acknowledgedAt: undefined });
    this.messages.push(message);
    this.#unsent.push(message);
    this.#sendMore();
    return message;
  }

  /** A handler for a transport's data. It gives each packet to `receive`, as a list of bytes. */
  packetReader(receive) {
    const received = [];
    return (bytes) => {
      for (const byte of bytes) received.push(byte);
      // No packet that a publisher gets here is longer than 127 bytes.
      while (received.length >= 2 + received[1]) receive(received.splice(0, 2 + received[1]));
    };
  }

  /** The session has a connection again. */
  resume() {
    this.isReady = true;
    for (const [id, waiting] of this.#inFlight) this.#transmit(id, waiting);
    this.#sendMore();
  }

  /** Ignores a packet that is not an acknowledgement. */
  receiveAck([head, , high, low, reasonCode = 0]) {
    const type = head >> 4;
    const packetId = (high << 8) | low;
    const message = this.#inFlight.get(packetId);
    const isAck = (type === TYPE.puback || type === TYPE.pubrec) && reasonCode < 0x80;
    if (message && isAck) message.acknowledgedAt ??= this.#timeline.now;
    if (message && type === TYPE.pubrec) this.#transmit(packetId, message);
    if (type === TYPE.puback || type === TYPE.pubcomp) this.#inFlight.delete(packetId);
    this.#sendMore();
  }

  #sendMore() {
    while (this.isReady && this.#unsent.length > 0 && this.#inFlight.size < this.#window) {
      const message = this.#unsent.shift();
      // There are few ids, so that each is soon used again.
      do this.#lastPacketId = (this.#lastPacketId % (this.#window + 1)) + 1;
      while (this.#inFlight.has(this.#lastPacketId));
      if (message.qos > 0) this.#inFlight.set(this.#lastPacketId, message);
      this.#transmit(this.#lastPacketId, message);
    }
  }

  #transmit(packetId, message) {
    const { topic, payload, qos } = message;
    if (message.acknowledgedAt !== undefined) return this.send(TYPE.pubrel, 2, twoBytes(packetId));
    message.sentAt ??= this.#timeline.now;
    const flags = (message.sends++ > 0 ? 8 : 0) | (qos << 1);
    const head = sized(topic) + (qos > 0 ? twoBytes(packetId) : "") + (this.isVersion5 ? "\0" : "");
    this.send(TYPE.publish, flags, head + payload);
  }

  send(type, flags, body) {
    this.transport?.write(Buffer.from(String.fromCharCode((type << 4) | flags) + varint(body.length) + body, "latin1"));
  }
}
