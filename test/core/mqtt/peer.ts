import { generate, parser } from "mqtt-packet";
import { settle } from "../../support/manual-clock.ts";

/** The far end of a transport. It speaks through mqtt-packet, and keeps what the broker sends. */
export class Peer {
  remoteAddress = "192.0.2.7";
  isPaused = false;
  isClosed = false;
  isReading = true;
  writes = 0;
  #received = [];

  constructor(accept, protocolVersion) {
    this.options = { protocolVersion };
    this.parser = parser(this.options).on("packet", (packet) => this.#received.push(packet));
    this.handler = accept(this);
  }

  write(bytes) {
    this.writes++;
    this.firstWrite ??= bytes;
    if (!this.isClosed) this.parser.parse(bytes);
    return this.isReading;
  }
  pause() {
    this.isPaused = true;
  }
  resume() {
    this.isPaused = false;
  }
  end() {
    if (!this.isClosed) queueMicrotask(() => this.handler.close());
    this.isClosed = true;
  }
  destroy() {
    this.end();
  }

  /** Sends packets, or raw bytes, as one chunk. Resolves with what has come back since the last call. */
  async send(...packets) {
    const parts = packets.map((packet) => (packet instanceof Uint8Array ? packet : generate(packet, this.options)));
    if (parts.length > 0) this.handler.data(Buffer.concat(parts));
    await settle();
    return this.#received.splice(0);
  }

  received() {
    return this.send();
  }

  /** The payloads that have come since the last call. */
  async texts() {
    return (await this.received()).filter(({ cmd }) => cmd === "publish").map(({ payload }) => String(payload));
  }

  async hangUp() {
    this.end();
    await settle();
  }
}
