/** What the devices publish. Each reading has a value of its own, by which the oracle finds it again. */

import { Random } from "../support/sim/random.ts";

/** Far from any arrival time. */
const FIRST_TIMESTAMP = 1_000_000;
/** The IoTDB device that the faults for one device apply to. */
export const FAILING_DEVICE = "root.sim.failing";
export const LIST_DEVICE = "root.sim.lists";
/** Text that does not compress. Paddings are cut from it, since making each anew would take longer than sending it. */
const NOISE = new Random(0).bytes(2 ** 20).toBase64();

function row(device, readings, padding) {
  const [timestamp, measurements, values] = [
    readings[0].time,
    readings.map(({ name }) => name),
    readings.map(({ value }) => value),
  ];
  return { device, timestamp, measurements, values, padding };
}

/** Each gives a topic, a payload and the readings. `reading(device, name)` makes one with a time of its own. */
const KINDS = {
  timed({ name, reading, padding }) {
    const one = reading(`root.sim.${name}`, "timed");
    return { payload: row(one.device, [one], padding), readings: [one] };
  },
  untimed({ name, reading }) {
    const one = { ...reading(`root.sim.${name}`, "untimed"), time: undefined };
    return { topic: `${one.device}.untimed`, payload: one.value, readings: [one] };
  },
  garbage: ({ name, reading, padding }) => ({
    payload: `{"device": ${name} ${reading().value} ${padding ?? ""}`,
    readings: [],
  }),
  /** Its device is whatever the route says at the time. */
  routed({ name, reading }) {
    const one = reading(undefined, name);
    return { topic: `plant/${name}`, payload: { ts: one.time, [name]: one.value }, readings: [one] };
  },
  /** Anonymous clients may write `guarded` only while the rights file says so. */
  guarded({ name, reading }) {
    const open = reading(`root.guarded.${name}`, "open");
    const readings = [open, { ...reading(open.device, "guarded"), time: open.time }];
    return { payload: row(open.device, readings), readings };
  },
  /** Several rows without a time. Those that cannot get a time of their own are refused. */
  list({ name, reading }) {
    const readings = [1, 2, 3].map(() => ({ ...reading(LIST_DEVICE, name), time: undefined }));
    return { payload: readings.map(({ value }) => ({ [name]: value })), readings };
  },
  failing({ name, reading, padding }) {
    const one = reading(FAILING_DEVICE, name);
    return { topic: `timed/${name}`, payload: row(one.device, [one], padding), readings: [one] };
  },
  /** As from a PLC gateway: one message for several devices. */
  mixed({ name, reading }) {
    const readings = [reading(FAILING_DEVICE, name), reading(`root.sim.${name}`, "timed")];
    return { topic: `timed/${name}`, payload: readings.map((one) => row(one.device, [one])), readings };
  },
};

export class MessageMaker {
  /** All that were made, in order. */
  messages = [];
  #random;
  #lastValue = 0;

  constructor(random) {
    this.#random = random;
  }

  /** The padding does not compress, so a few messages can fill a queue. */
  make(kind, name, { qos = 1, paddingBytes = 0 } = {}) {
    const reading = (device, name) => ({
      device,
      name,
      value: ++this.#lastValue,
      time: FIRST_TIMESTAMP + this.#lastValue,
    });
    const start = this.#random.integer(0, 2 ** 20);
    const padding = paddingBytes > 0 ? NOISE.slice(start, start + (paddingBytes * 4) / 3) : undefined;
    const { topic = `${kind}/${name}`, payload, readings } = KINDS[kind]({ name, reading, padding });
    const text = typeof payload === "string" ? payload : JSON.stringify(payload);
    const message = { kind, topic, payload: text, qos, readings };
    this.messages.push(message);
    return message;
  }
}
