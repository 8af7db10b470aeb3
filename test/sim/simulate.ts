/**
 * One seed has three phases. First the devices publish, while faults and the operator strike. Then the passing faults
 * are over, and data must flow in spite of the lasting one. Last, that ends too, and nothing may be missing.
 */
import { Device } from "./device.ts";
import { ACTIONS, FAULTS } from "./faults.ts";
import { FAILING_DEVICE, MessageMaker } from "./messages.ts";
import { Operator } from "./operator.ts";
import { Oracle } from "./oracle.ts";
import { OtherBroker } from "./other-broker.ts";
import { drawPlan } from "./plan.ts";
import { Site } from "./site.ts";

const EVENTS = { ...FAULTS, ...ACTIONS };
const MAX_FAULT_MS = 40_000;
const MAX_RECOVERY_MS = 900_000;

/** Runs the real core through one seed. `verdicts` is empty if it kept every promise. */
export async function simulate(seed) {
  const run = new Run(seed);
  await run.disturb();
  const flows = !run.plan.lasting || (await run.checkLastingFault());
  if (flows) await run.checkEnd();
  const { site, oracle, maker, plan, eventCount } = run;
  const verdicts = [...oracle.verdicts, ...site.crashes.map((error) => `crashed: ${error.stack}`)];
  const acknowledged = maker.messages.filter(({ acknowledgedAt }) => acknowledgedAt !== undefined).length;
  return { verdicts, acknowledged, events: eventCount, theme: plan.theme, trace: site.trace };
}

class Run {
  refusals = new Set();
  eventCount = 0;
  /** Events that are still to come, or have not ended. */
  #pending = 0;
  #lasting;

  constructor(seed) {
    const site = new Site(seed);
    this.site = site;
    this.plan = drawPlan(seed, site.random);
    site.note(JSON.stringify(this.plan));
    site.start(this.plan.settings, this.plan.hasSource);
    this.maker = new MessageMaker(site.random);
    this.operator = new Operator(site);
    this.oracle = new Oracle(site, this.maker.messages, this.operator.rules);
    this.operator.begin(this.oracle);
    const length = site.random.integer(1, 3);
    this.devices = Array.from({ length }, (_, n) => new Device(`d${n}`, site, { isAnonymous: n === 0 }));
    if (this.plan.hasSource) this.devices.push(new OtherBroker("source", site));
  }

  async disturb() {
    const { random, timeline } = this.site;
    const { bursts, eventCount, events, durationMs, lasting, floods } = this.plan;
    if (lasting === "one device refused") {
      // A gateway that has never stored a row cannot tell a stuck device from an outage.
      this.#publish(this.devices[0], "timed", 1);
      await timeline.pass(1500);
    }
    const burstTimes = Array.from({ length: bursts }, () => random.next() * durationMs);
    for (const at of burstTimes) {
      const [device, gap] = [random.pick(this.devices), random.pick([0, 0, 3, 50])];
      for (let count = random.integer(1, 5); count > 0; count--) {
        this.#after(at + count * gap, () => this.#publish(device, random.pick(this.plan.kinds)));
      }
    }
    for (let count = eventCount; count > 0; count--) {
      // Just after a burst, writes and acknowledgements are under way.
      const delay = random.chance(0.6) ? random.span(0.5, 1000) : random.span(1000, 8000);
      this.#after(random.pick(burstTimes) + delay, () =>
        this.#strike(random.pick(events), random.span(100, MAX_FAULT_MS)),
      );
    }
    if (floods) this.#after(durationMs * random.span(0.5, 1), () => this.#flood());
    if (lasting) this.#scheduleLastingFault();
    await timeline.runUntil(() => this.#pending === 0, Infinity);
  }

  /** Returns whether the healthy devices flow. */
  async checkLastingFault() {
    const { site, oracle, plan } = this;
    const isStuckDevice = plan.lasting === "one device refused";
    // More than a small queue holds must get through, so the fault must not keep it from freeing space.
    for (let count = plan.paddingBytes > 0 ? 12 : 1; count > 0; count--) this.#publish(this.devices[0], "timed", 1);
    const mustFlow = ({ sentAt }, reading) =>
      isStuckDevice ? reading?.device !== FAILING_DEVICE : sentAt > this.#lasting.at;
    let waiting = [];
    const flows = await this.#eventually(async () => {
      waiting = oracle.missing(await this.#rejects(), mustFlow);
      return waiting.length === 0;
    });
    if (!flows) {
      oracle.verdicts.push(`starved: ${waiting.length} messages wait, and devices are done: ${this.#areDevicesDone()}`);
      return false;
    }
    if (isStuckDevice && plan.settings.gateway_stuck_timeout !== "1d") await this.#checkStuckAreRejected();
    const { forward, messages } = await site.timeline.complete(site.gateway.snapshot());
    const hasCause = isStuckDevice ? forward.postponed.length > 0 : forward.fault !== undefined;
    if (forward.link.state === "down" || (messages.queued > 0 && !hasCause)) {
      const isTrue = await this.#eventually(
        ({ forward, messages }) =>
          forward.link.state === "up" && (messages.queued === 0 || forward.fault || forward.postponed.length > 0),
      );
      if (!isTrue) oracle.verdicts.push(`misreported: ${JSON.stringify({ forward, messages })}`);
    }
    this.#lasting.end();
    return true;
  }

  async checkEnd() {
    const { site, oracle, plan } = this;
    for (const device of this.devices) this.#publish(device, "timed", 1);
    let counts = {};
    const isDrained = await this.#eventually(({ messages, forward }) => {
      counts = messages;
      const isEmpty = messages.queued === 0 && forward.toResend === 0 && forward.postponed.length === 0;
      return isEmpty && forward.link.state === "up" && !forward.fault;
    });
    if (!isDrained) return oracle.verdicts.push("stuck: data did not flow again once the faults had ended");
    const rejects = await site.timeline.complete(this.#rejects());
    oracle.checkEnd({ rejects, counts, mayDrop: plan.settings.gateway_queue_full === "drop_oldest" });
  }

  async #checkStuckAreRejected() {
    const isDone = await this.#eventually(({ messages }) => {
      if (messages.queued > 0) this.#publish(this.devices[0], "timed", 0);
      return messages.queued === 0;
    }, 5000);
    if (!isDone)
      this.oracle.verdicts.push("unresolved: stuck messages did not become rejects while others were stored");
  }

  #scheduleLastingFault() {
    const { random, timeline } = this.site;
    const { lasting, durationMs } = this.plan;
    const isForSegment = lasting !== "one device refused";
    const at = durationMs * (isForSegment ? random.span(0.3, 0.8) : random.span(0.01, 0.5));
    // A segment matters only if it has a backlog.
    if (isForSegment) this.#after(0, () => this.#strike("IoTDB read-only", at + 1));
    this.#after(at, () => {
      this.site.note(`LASTING ${lasting}`);
      this.#lasting = { at: timeline.now, end: FAULTS[lasting](this) };
    });
  }

  /** More rejects on one topic than there is room for. */
  #flood() {
    for (let count = 0; count < 8; count++) {
      const message = this.maker.make("garbage", "flood", { paddingBytes: 5000 });
      this.devices[0].publish(Object.assign(message, { mayBeEvicted: true }));
    }
  }

  #publish(device, kind, qos = this.site.random.pick([0, 1, 1, 2, 2])) {
    const publisher = kind === "guarded" ? this.devices[0] : device;
    publisher.publish(this.maker.make(kind, publisher.name, { qos, paddingBytes: this.plan.paddingBytes }));
  }

  #strike(event, durationMs) {
    this.site.note(`EVENT ${event}`);
    this.eventCount++;
    const end = EVENTS[event](this);
    if (!end) return;
    this.#after(durationMs, () => {
      this.site.note(`END OF ${event}`);
      end();
    });
  }

  #after(milliseconds, action) {
    this.#pending++;
    this.site.timeline.after(milliseconds, () => {
      this.#pending--;
      action();
    });
  }

  #areDevicesDone() {
    return this.devices.every((device) => device.isDone);
  }

  async #rejects() {
    return (await this.site.gateway.listRejects({ skip: 0 })).rejects;
  }

  /** Lets time pass until the devices have nothing left to send and the snapshot passes a test. */
  async #eventually(test, maxStepMs = 20_000) {
    const { site } = this;
    const deadline = site.timeline.now + MAX_RECOVERY_MS;
    for (let stepMs = 500; site.timeline.now < deadline; stepMs = Math.min(2 * stepMs, maxStepMs)) {
      await site.timeline.pass(stepMs);
      if (!site.gateway || this.operator.isBusy || !this.#areDevicesDone()) continue;
      if (await site.timeline.complete(site.gateway.snapshot().then(test))) return true;
    }
    return false;
  }
}
