import { Publisher, TYPE } from "./publisher.ts";

export const OTHER_BROKER_PORT = 1884;
export const SOURCE_SETTINGS = {
  "gateway_source.plant.url": `mqtt://other:${OTHER_BROKER_PORT}`,
  "gateway_source.plant.topics": "#",
  "gateway_source.plant.qos": 2,
};

/**
 * A broker that the gateway reads from. It keeps one session for each client id, and never forgets one. Its messages go
 * to the first that subscribes, so a gateway that loses its client id gets no more.
 */
export class OtherBroker extends Publisher {
  #knownIds = new Set();
  #subscriberId;
  #knowsVersion5 = this.isVersion5;

  constructor(name, site) {
    super(name, site);
    site.elsewhere.network.listen({ port: OTHER_BROKER_PORT }, (transport) => this.#accept(transport));
  }

  #accept(transport) {
    let clientId = "";
    const data = this.packetReader((packet) => {
      const type = packet[0] >> 4;
      if (type === TYPE.connect) {
        // The client id is the last field, and has 23 letters.
        clientId = String.fromCharCode(...packet.slice(-23));
        this.#connect(transport, packet[8], clientId);
      } else if (transport !== this.transport) return;
      else if (type === TYPE.subscribe) this.#subscribe(packet, clientId);
      else if (type === TYPE.pingreq) this.send(TYPE.pingresp, 0, "");
      else this.receiveAck(packet);
    });
    const close = () => {
      if (transport === this.transport) this.isReady = false;
    };
    return { data, drain() {}, close };
  }

  #connect(transport, version, clientId) {
    this.transport?.destroy();
    this.transport = transport;
    this.isReady = false;
    if (version === 5 && !this.#knowsVersion5) return this.send(TYPE.connack, 0, "\0\x01");
    // It answers in the version that it is spoken to, since the gateway may fall back after a link has failed.
    this.isVersion5 = version === 5;
    this.send(TYPE.connack, 0, `${this.#knownIds.has(clientId) ? "\x01" : "\0"}\0${this.isVersion5 ? "\0" : ""}`);
    this.#knownIds.add(clientId);
    if (clientId === this.#subscriberId) this.resume();
  }

  #subscribe([, , high, low], clientId) {
    this.send(TYPE.suback, 0, `${String.fromCharCode(high, low)}${this.isVersion5 ? "\0" : ""}\x02`);
    if (this.#subscriberId !== undefined) return;
    this.#subscriberId = clientId;
    this.resume();
  }
}
