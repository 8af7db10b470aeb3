import { expect, test } from "bun:test";
import fc from "fast-check";
import { Births } from "../../../../../src/core/mapping/formats/sparkplug/births.ts";
import { createMapper } from "../../../../../src/core/mapping/mapper.ts";
import { testMessage } from "../../../../support/mapping.ts";
import { testSettings } from "../../../../support/settings.ts";
import { rawSparkplug, sparkplug } from "../../../../support/sparkplug.ts";

const settings = testSettings({ mqtt_payload_formatter: "sparkplug" });

/** The two ends of a queue: births are noted as they arrive, and data is read at any later time. */
class Site {
  #saved = new Map();
  #end = 0;

  constructor() {
    this.restart();
  }

  restart(end = this.#end) {
    const saved = this.#saved;
    const space = {
      entries: () => [...saved],
      put: (key, text) => saved.set(key, text),
      delete: (key) => saved.delete(key),
    };
    this.#end = end;
    this.births = new Births(space, end);
  }

  get savedCount() {
    return this.#saved.size;
  }

  /** Each name's alias is its place in the list. */
  birth(names, device = "d") {
    const payload = sparkplug(names.map((name, alias) => ({ name, alias, type: "Int8", value: 0 })));
    this.births.note({ topic: `spBv1.0/g/DBIRTH/n/${device}` }, payload, this.#end++);
  }

  data(alias, device = "d") {
    return testMessage(`spBv1.0/g/DDATA/n/${device}`, rawSparkplug([{ alias, intValue: 0xfb }]), { seq: this.#end++ });
  }

  replay(message) {
    return { ...message, seq: this.#end++, replayOf: message.seq };
  }

  /** The measurement and value that a message gives, or why it gives none. */
  async read(message) {
    const mapper = createMapper({ settings }, { plugins: { names: [] }, births: this.births });
    const { rows, problems } = await mapper.map([message], "ms");
    return problems[0]?.reason ?? `${rows[0].shape.names}=${rows[0].values}`;
  }
}

test("data is read by the birth before it, through rebirths and restarts, in any order", async () => {
  const device = fc.constantFrom("d1", "d2");
  const step = fc.oneof(
    fc.record({ device, names: fc.shuffledSubarray(["a", "b", "c"]) }),
    fc.record({ device, alias: fc.nat(2), turn: fc.nat() }),
    fc.constant("restart"),
  );
  const property = fc.asyncProperty(fc.array(step, { maxLength: 30, size: "max" }), async (steps) => {
    const site = new Site();
    const inForce = {};
    const queued = [];
    for (const step of steps) {
      const { device, names, alias, turn } = step;
      if (step === "restart") site.restart();
      else if (names) {
        site.birth(names, device);
        inForce[device] = names;
      } else queued.push({ turn, message: site.data(alias, device), name: inForce[device]?.[alias] });
    }
    for (const { message, name } of queued.sort((a, b) => a.turn - b.turn)) {
      expect(await site.read(message)).toContain(name ? `${name}=-5` : "unknown alias");
    }
  });
  await fc.assert(property, { seed: 7, numRuns: 200 });
});

test("a reject is replayed by its own birth, or by the next if that did not know the alias", async () => {
  const site = new Site();
  const unborn = site.data(0);
  site.birth(["a"]);
  const [known, early] = [site.data(0), site.data(1)];
  site.birth(["x", "y"]);
  site.birth(["p", "q"]);
  const replays = [unborn, known, early].map((message) => site.read(site.replay(message)));
  expect(await Promise.all(replays)).toEqual(["a=-5", "a=-5", "y=-5"]);
});

test("a birth whose message was lost before a sync is forgotten", async () => {
  const site = new Site();
  site.birth(["a"]);
  site.birth(["lost"]);
  site.restart(1);
  expect(await site.read(site.data(0))).toBe("a=-5");
});

test("a birth that cannot be read ends the one before it", async () => {
  const site = new Site();
  site.birth(["a"]);
  site.births.note({ topic: "spBv1.0/g/DBIRTH/n/d" }, Buffer.from("{"), site.data(0).seq);
  expect(await site.read(site.data(0))).toContain("unknown alias");
});

test("births behind the queue are let go, and their rejects are not read by a later one", async () => {
  const site = new Site();
  site.birth(["first"]);
  const old = site.data(0);
  for (let count = 0; count < 100; count++) site.birth([`m${count}`]);
  const fresh = site.data(0);
  site.births.forgetBelow(fresh.seq);
  site.restart();
  expect(site.savedCount).toBeLessThan(6);
  expect(await site.read(fresh)).toBe("m99=-5");
  expect(await site.read(site.replay(old))).toContain("unknown alias");
});

test("past the bound on all births, the oldest devices go", async () => {
  const site = new Site();
  const names = Array.from({ length: 100 }, (_, index) => `m${index}`.padEnd(250, "_"));
  for (let device = 0; device < 400; device++) site.birth(names, `d${device}`);
  expect(site.savedCount).toBeLessThan(330);
  expect(await site.read(site.data(0, "d0"))).toContain("unknown alias");
  expect(await site.read(site.data(0, "d399"))).toBe(`${names[0]}=-5`);
});
