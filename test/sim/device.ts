export const MQTT_PORT = 1883;
const KEEP_ALIVE_MS = 20_000;
const TYPE = { connect: 1, connack: 2, publish: 3, puback: 4, pubrec: 5, pubrel: 6, pubcomp: 7, pingreq: 12 };
const SESSION_NEVER_EXPIRES = "\x05\x11\xff\xff\xff\xff";

/** Packets are made as text with one character for each byte. An MQTT library would cost more than the gateway does. */
const twoBytes = (number) => String.fromCharCode(number >> 8, number & 0xff);
const sized = (text) => twoBytes(text.length) + text;
const varint = (number) =>
  number < 128 ? String.fromCharCode(number) : String.fromCharCode((number & 127) | 128) + varint(number >> 7);

/**
 * Firmware that follows the specification: it keeps each message until it is acknowledged, and sends it again on a
 * new connection. It notes in each message when it was sent and acknowledged, which is what the oracle goes by.
 */
export class Device {
  messages = [];
  #runtime;
  #random;
  #timeline;
  #isVersion5;
  #window;
  #unsent = [];
  #inFlight = new Map();
  #lastPacketId = 0;
  #transport;
  #isReady = false;
  #hasHeard = true;

  constructor(name, { elsewhere, random, timeline }, { isAnonymous = false } = {}) {
    this.name = name;
    this.isAnonymous = isAnonymous;
    this.#runtime = elsewhere;
    this.#random = random;
    this.#timeline = timeline;
    this.#isVersion5 = random.chance(0.5);
    this.#window = random.pick([1, 5, 20]);
    this.#connect();
    this.#keepAlive();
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

  async #connect() {
    const retry = () => {
      this.#transport = undefined;
      this.#isReady = false;
      this.#runtime.clock.after(this.#random.span(200, 4000), () => this.#connect());
    };
    const received = [];
    const data = (bytes) => {
      for (const byte of bytes) received.push(byte);
      // No packet that a publisher gets here is longer than 127 bytes.
      while (received.length >= 2 + received[1]) this.#receive(received.splice(0, 2 + received[1]));
    };
    const handler = { data, drain() {}, close: retry };
    this.#transport = await this.#runtime.network.connect({ port: MQTT_PORT, timeout: 1000 }, handler).catch(retry);
    const head = String.fromCharCode(this.#isVersion5 ? 5 : 4, this.isAnonymous ? 0 : 0xc0);
    const properties = this.#isVersion5 ? SESSION_NEVER_EXPIRES : "";
    const login = this.isAnonymous ? "" : sized("root") + sized("root");
    const keepAlive = twoBytes((2 * KEEP_ALIVE_MS) / 1000);
    this.#send(TYPE.connect, 0, sized("MQTT") + head + keepAlive + properties + sized(this.name) + login);
  }

  #keepAlive() {
    if (!this.#hasHeard) this.#transport?.destroy();
    this.#hasHeard = false;
    if (this.#isReady) this.#send(TYPE.pingreq, 0, "");
    this.#runtime.clock.after(KEEP_ALIVE_MS, () => this.#keepAlive());
  }

  #receive([head, , high, low, reasonCode = 0]) {
    this.#hasHeard = true;
    const type = head >> 4;
    const packetId = (high << 8) | low;
    const message = this.#inFlight.get(packetId);
    if (type === TYPE.connack && low === 0) {
      this.#isReady = true;
      for (const [id, waiting] of this.#inFlight) this.#transmit(id, waiting);
    }
    const isAck = (type === TYPE.puback || type === TYPE.pubrec) && reasonCode < 0x80;
    if (message && isAck) message.acknowledgedAt ??= this.#timeline.now;
    if (message && type === TYPE.pubrec) this.#transmit(packetId, message);
    if (type === TYPE.puback || type === TYPE.pubcomp) this.#inFlight.delete(packetId);
    this.#sendMore();
  }

  #sendMore() {
    while (this.#isReady && this.#unsent.length > 0 && this.#inFlight.size < this.#window) {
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
    if (message.acknowledgedAt !== undefined) return this.#send(TYPE.pubrel, 2, twoBytes(packetId));
    message.sentAt ??= this.#timeline.now;
    const flags = (message.sends++ > 0 ? 8 : 0) | (qos << 1);
    const head = sized(topic) + (qos > 0 ? twoBytes(packetId) : "") + (this.#isVersion5 ? "\0" : "");
    this.#send(TYPE.publish, flags, head + payload);
  }

  #send(type, flags, body) {
    this.#transport?.write(
      Buffer.from(String.fromCharCode((type << 4) | flags) + varint(body.length) + body, "latin1"),
    );
  }
}
