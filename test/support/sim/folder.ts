import { openStorage } from "../../../src/core/gateway/storage.ts";
import { newOrigin } from "../../../src/core/model/message.ts";
import { rangeOf } from "../bytes.ts";
import { recordingLog } from "../log.ts";
import { testSettings } from "../settings.ts";
import { Machine, simWorld } from "./machine.ts";

export const originOf = (topic, clientId = "pump7") =>
  newOrigin(topic, { clientId, username: "root", realm: "gateway" });

export const textOf = ({ payload }) => Buffer.from(payload.view()).toString();

/** A data folder on a simulated machine, with steps that let simulated time pass until they are done. */
export class SimFolder {
  log = recordingLog();

  constructor(settings = {}, seed = 1) {
    const world = simWorld(seed);
    this.timeline = world.timeline;
    this.random = world.random;
    this.machine = new Machine(world);
    this.disk = this.machine.disk;
    this.settings = testSettings(settings);
  }

  static open(settings, seed) {
    return new SimFolder(settings, seed).open();
  }

  async open() {
    this.runtime = this.machine.launch();
    this.storage = await this.wait(openStorage({ runtime: this.runtime, settings: this.settings, log: this.log }));
    this.queue = this.storage.queue;
    this.rejects = this.storage.rejects;
    return this;
  }

  wait(promise) {
    return this.timeline.complete(promise);
  }

  close() {
    return this.wait(this.storage.close());
  }

  /** Queues the payloads as one block. */
  async publish(payloads, topic = "a") {
    const origin = originOf(topic);
    for (const payload of payloads) this.queue.append(origin, rangeOf(payload), 1);
    await this.wait(new Promise((synced) => this.queue.afterSync(synced)));
  }

  async readAll(maxBytes = 2 ** 20) {
    const messages = [];
    for (let from = this.queue.start; from < this.queue.end; ) {
      const page = await this.wait(this.queue.read(from, this.queue.end, maxBytes));
      messages.push(...page.messages);
      from = page.next;
    }
    return messages;
  }

  /** Text that does not compress. */
  noise(length) {
    return Buffer.from(this.random.bytes(length)).toString("base64").slice(0, length);
  }
}
