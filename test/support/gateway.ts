import mqtt from "mqtt";
import { GatewayProcess } from "../../scripts/shared/gateway.ts";
import { eventually } from "./tools.ts";

export { binaryPath } from "../../scripts/shared/gateway.ts";

/** A gateway process, with helpers that connect MQTT.js clients and wait for its state. */
export class TestGateway extends GatewayProcess {
  #clients = [];

  /** An MQTT.js client, logged in as root/root unless the options say otherwise. It keeps messages in `received`. */
  async connect({ url = this.url, ...options } = {}) {
    const client = mqtt.connect(url, { username: "root", password: "root", reconnectPeriod: 0, ...options });
    this.#clients.push(client);
    client.received = [];
    client.on("message", (topic, payload, packet) => client.received.push({ topic, text: String(payload), packet }));
    return await new Promise((resolve, reject) => {
      client.once("connect", (connack) => resolve(Object.assign(client, { connack })));
      client.on("error", reject);
      client.once("close", () => reject(new Error("The connection closed before CONNACK")));
    });
  }

  /** Connects, publishes at QoS 1, waits for the ack and disconnects. An object is sent as JSON. */
  async publish(topic, payload, { qos = 1, retain = false, ...options } = {}) {
    const client = await this.connect(options);
    const isRaw = typeof payload === "string" || payload instanceof Uint8Array;
    await client.publishAsync(topic, Buffer.from(isRaw ? payload : JSON.stringify(payload)), { qos, retain });
    await client.endAsync();
  }

  /** Waits until the backlog is empty, and returns the status at that moment. */
  drained(waitOptions) {
    return eventually(
      async () => {
        const status = await this.status();
        if (status.messages.queued === 0) return status;
        throw new Error(`${status.messages.queued} messages are still queued. The gateway said:\n${this.output}`);
      },
      { interval: 200, ...waitOptions },
    );
  }

  /** Waits until the output contains a text or matches a pattern. */
  logged(expected, waitOptions) {
    const found = () => (typeof expected === "string" ? this.output.includes(expected) : expected.test(this.output));
    return this.service.until(found, { what: `the log to show ${expected}`, ...waitOptions });
  }

  async [Symbol.asyncDispose]() {
    for (const client of this.#clients) client.end(true);
    await this.kill();
  }
}

/** Starts the compiled binary. `await using gateway = await startGateway()` ends it and its clients with the test. */
export function startGateway(options) {
  return new TestGateway(options).start();
}

/** One row in IoTDB's JSON form. */
export function row(device, timestamp, readings) {
  return JSON.stringify({ device, timestamp, measurements: Object.keys(readings), values: Object.values(readings) });
}
