import { Publisher, sized, TYPE, twoBytes } from "./publisher.ts";

export const MQTT_PORT = 1883;
const KEEP_ALIVE_MS = 20_000;
const SESSION_NEVER_EXPIRES = "\x05\x11\xff\xff\xff\xff";

/** Firmware that connects to the gateway with a persistent session, and connects again when the link fails. */
export class Device extends Publisher {
  #runtime;
  #random;
  #hasHeard = true;

  constructor(name, site, { isAnonymous = false } = {}) {
    super(name, site);
    this.isAnonymous = isAnonymous;
    this.#runtime = site.elsewhere;
    this.#random = site.random;
    this.#connect();
    this.#keepAlive();
  }

  async #connect() {
    const retry = () => {
      this.transport = undefined;
      this.isReady = false;
      this.#runtime.clock.after(this.#random.span(200, 4000), () => this.#connect());
    };
    const data = this.packetReader((packet) => {
      this.#hasHeard = true;
      if (packet[0] >> 4 === TYPE.connack && packet[3] === 0) this.resume();
      else this.receiveAck(packet);
    });
    const handler = { data, drain() {}, close: retry };
    this.transport = await this.#runtime.network.connect({ port: MQTT_PORT, timeout: 1000 }, handler).catch(retry);
    const head = String.fromCharCode(this.isVersion5 ? 5 : 4, this.isAnonymous ? 0 : 0xc0);
    const properties = this.isVersion5 ? SESSION_NEVER_EXPIRES : "";
    const login = this.isAnonymous ? "" : sized("root") + sized("root");
    const keepAlive = twoBytes((2 * KEEP_ALIVE_MS) / 1000);
    this.send(TYPE.connect, 0, sized("MQTT") + head + keepAlive + properties + sized(this.name) + login);
  }

  #keepAlive() {
    if (!this.#hasHeard) this.transport?.destroy();
    this.#hasHeard = false;
    if (this.isReady) this.send(TYPE.pingreq, 0, "");
    this.#runtime.clock.after(KEEP_ALIVE_MS, () => this.#keepAlive());
  }
}
