import { expect, test } from "bun:test";
import fc from "fast-check";
import { layOut } from "../../../src/core/iotdb/batch/layout.ts";
import { SchemaCache } from "../../../src/core/iotdb/batch/schema-cache.ts";
import { AdaptiveTimeout } from "../../../src/core/iotdb/client/adaptive-timeout.ts";
import { COMPRESSION_OFF_AND_ON, row, tableRow, useFixtures } from "./support.ts";

const { openWriter, startFake } = useFixtures();

test.each(COMPRESSION_OFF_AND_ON)(
  "%s, any batch leaves what writing its rows one by one would, at any frame limit",
  async (_, settings) => {
    const fake = await startFake();
    const types = { i: "INT32", l: "INT64", d: "DOUBLE", s: "TEXT", b: "BOOLEAN" };
    const orNull = (arbitrary) => fc.option(arbitrary, { freq: 4 });
    const values = fc.record(
      {
        i: orNull(fc.oneof(fc.integer(), fc.constant("not a number"))),
        l: orNull(fc.maxSafeInteger()),
        d: orNull(fc.double({ noNaN: true, noDefaultInfinity: true })),
        s: orNull(fc.string({ unit: "grapheme" }).map((text) => `<${text}`)),
        b: orNull(fc.boolean()),
      },
      { requiredKeys: [] },
    );
    const batches = fc.array(fc.tuple(fc.nat(2), fc.integer({ min: -8, max: 8 }), values), {
      size: "large",
      maxLength: 120,
    });
    const property = fc.asyncProperty(batches, fc.constantFrom(1000, 2 ** 20), async (batch, maxFrameBytes) => {
      Object.assign(fake, { maxFrameBytes, series: new Map() });
      const expected = new Map();
      const rows = batch.map(([device, time, readings]) => {
        for (const [name, value] of Object.entries(readings)) {
          const path = `root.a.d${device}.${name}`;
          if (value === null || value === "not a number") continue;
          expected.set(path, { type: types[name], points: new Map(expected.get(path)?.points).set(time, value) });
        }
        return row(`root.a.d${device}`, time, readings, { types: Object.keys(readings).map((name) => types[name]) });
      });
      const writer = await openWriter(fake.url, settings);
      const { problems, readBackPoints } = await writer.write(rows);
      expect(fake.series).toEqual(expected);
      expect(problems).toHaveLength(batch.filter(([, , { i }]) => i === "not a number").length);
      expect(await writer.canReadBack(readBackPoints)).toBe(true);
      writer.close();
    });
    await fc.assert(property, { seed: 1, numRuns: 100 });
  },
);

test("a crash that loses only the end of the last row is noticed", async () => {
  const fake = await startFake();
  const { readBackPoints } = await (await openWriter(fake.url)).write([row("root.a.d", 1, { first: 1, last: 2 })]);
  expect(await (await openWriter(fake.url)).canReadBack(readBackPoints)).toBe(true);
  fake.crash(1);
  expect([fake.points("root.a.d.first"), fake.points("root.a.d.last")]).toEqual([[[1, 1]], []]);
  expect(await (await openWriter(fake.url)).canReadBack(readBackPoints)).toBe(false);
});

function cellsAndTablets(rows) {
  const layouts = layOut(rows, [...new Set(rows.map(({ shape }) => shape))]);
  return [layouts.reduce((sum, layout) => sum + layout.names.length * layout.rows.length, 0), layouts.length];
}

test("a device's rows of many shapes make neither gaps nor a tablet for each row", () => {
  const rows = Array.from({ length: 5000 }, (_, time) => row("root.a.d", time, { common: 1, [`s${time % 50}`]: 1 }));
  expect(cellsAndTablets(rows)).toEqual([10_000, 51]);
});

test("a table's rows of many shapes make bounded gaps", () => {
  const rows = Array.from({ length: 5000 }, (_, time) => tableRow("db", "t", time, { fields: { [`s${time}`]: 1 } }));
  const [cells, tablets] = cellsAndTablets(rows);
  expect(cells).toBeLessThan(5000 * 70);
  expect(tablets).toBeLessThan(100);
});

test("the schema cache forgets its oldest devices when it is full", () => {
  const cache = new SchemaCache();
  for (let device = 0; device < 300; device++) {
    const schema = cache.getOrAdd(`d${device}`);
    for (let name = 0; name < 1000; name++) schema.series.set(name, {});
    cache.recount(`d${device}`, schema);
  }
  expect([cache.getOrAdd("d99").series.size, cache.getOrAdd("d100").series.size]).toEqual([0, 1000]);
});

test("a large request gets longer after each timeout, until the link proves fast again", () => {
  const timeouts = new AdaptiveTimeout(1000);
  const waits = [timeouts.forRequest(64_000)];
  timeouts.timedOut(64_000);
  waits.push(timeouts.forRequest(64_000));
  timeouts.answered(64_000, 10);
  expect([...waits, timeouts.forRequest(64_000)]).toEqual([2000, 5000, 2000]);
});
