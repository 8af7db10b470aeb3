import { writeFileSync } from "node:fs";
import { userInfo } from "node:os";
import { join } from "node:path";
import mqtt from "mqtt";
import { isListening, LOOPBACK } from "../../scripts/shared/ports.ts";
import { freePort, Service, tempFolder } from "./tools.ts";

/** A real broker of another make, on a port that stays the same across restarts. */
class OtherBroker {
  port = freePort();
  url = `mqtt://${LOOPBACK}:${this.port}`;
  #clients = [];

  constructor(name, commandFor) {
    this.name = name;
    this.command = commandFor(this.port);
  }

  async start() {
    this.service = new Service(this.name, this.command);
    await this.service.until(() => isListening(this.port));
    return this;
  }

  async connect(options) {
    const client = await mqtt.connectAsync(this.url, { reconnectPeriod: 0, ...options });
    this.#clients.push(client.on("error", () => {}));
    return client;
  }

  /** Publishes at QoS 1 unless the options say otherwise, and waits for the broker's ack. */
  async publish(topic, payload, { qos = 1, retain = false, ...login } = {}) {
    const client = await this.connect(login);
    await client.publishAsync(topic, payload, { qos, retain });
    await client.endAsync();
  }

  async [Symbol.asyncDispose]() {
    for (const client of this.#clients) client.end(true);
    await this.service?.kill();
  }
}

/** Not started yet. `more` are further lines of its configuration, which come after the plain listener. */
export function mosquitto(more = "") {
  return new OtherBroker("Mosquitto", (port) => {
    const path = join(tempFolder("mosquitto"), "mosquitto.conf");
    // Started as root, Mosquitto would become a user who cannot read the test's files.
    const general = `user ${userInfo().username}\nallow_anonymous true\nmax_queued_messages 0\nset_tcp_nodelay true`;
    writeFileSync(path, `${general}\nlistener ${port} ${LOOPBACK}\n${more}\n`);
    return ["mosquitto", "-c", path];
  });
}

/** Not started yet. */
export function aedes() {
  return new OtherBroker("Aedes", (port) => ["node", join(import.meta.dirname, "aedes.mjs"), String(port)]);
}
