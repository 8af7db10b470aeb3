import { Device } from "../../sim/device.ts";
import { Site } from "../../sim/site.ts";

/** A simulated gateway with one publisher, for tests that inject one fault by hand. */
export class SimPlant extends Site {
  /** IoTDB fails every request with a row for a device that passes this test. */
  isFailing = () => false;
  #lastValue = 0;

  static async start(settings, files = {}) {
    const plant = new SimPlant(1);
    for (const [path, text] of Object.entries(files)) plant.machine.disk.put(path, Buffer.from(text));
    plant.iotdb.fault = ({ devices }) =>
      devices.some(plant.isFailing) ? { code: 906, message: "no region" } : undefined;
    plant.start(settings);
    plant.publisher = new Device("plc", plant);
    await plant.pass(5000);
    return plant;
  }

  pass(milliseconds) {
    return this.timeline.pass(milliseconds);
  }

  /** One message with a row for each of these devices below `root.sim`. The padding takes space in the queue. */
  publish(names, { paddingBytes = 0, timestamp } = {}) {
    const value = ++this.#lastValue;
    const padding = this.random.bytes(paddingBytes).toBase64();
    const rowOf = (name) => ({
      device: `root.sim.${name}`,
      timestamp: timestamp ?? value,
      measurements: ["n"],
      values: [value],
      padding,
    });
    this.publisher.publish({ topic: "plc", payload: JSON.stringify(names.map(rowOf)), qos: 1 });
  }

  /** Publishes the same again and again, a second apart. */
  async publishEachSecond(count, ...message) {
    for (let sent = 0; sent < count; sent++) {
      this.publish(...message);
      await this.pass(1000);
    }
  }

  valuesOf(name) {
    return this.iotdb.points(`root.sim.${name}.n`).map(([, value]) => value);
  }

  snapshot() {
    return this.timeline.complete(this.gateway.snapshot());
  }

  async rejects() {
    return (await this.timeline.complete(this.gateway.listRejects({ skip: 0 }))).rejects;
  }

  get logText() {
    return this.trace.map(([, text]) => text).join("\n");
  }
}
