import { describe, expect, setSystemTime, test } from "bun:test";
import fc from "fast-check";
import { AmbiguousText } from "../../../src/core/model/row.ts";
import { lacksNewTypes, lacksTables, sharedIotdb, uniquePath } from "../../support/iotdb.ts";
import { lacksIotdb, uniqueName } from "../../support/tools.ts";
import { COMPRESSION_OFF_AND_ON, reasons, row, T, tableRow, useFixtures } from "./support.ts";

const db = lacksIotdb() ? undefined : await sharedIotdb();
const hasOnlyOldTypes = await lacksNewTypes();
const hasNoTables = await lacksTables();
const { openWriter, startFake } = useFixtures();
const always = () => true;

function pack(writer, rows, messages = 5000) {
  const packed = writer.newPackedRows(messages);
  return { packed, others: rows.filter((one) => !packed.add(one, always)) };
}

/** Writes a batch as the forwarder does: first the rows that can be packed, and then the others. */
async function writePacking(writer, rows) {
  const { packed, others } = pack(writer, rows);
  const results = [];
  for (const tablets of packed.requests()) results.push(await writer.writePacked(tablets));
  const wasRefused = results.some(({ tablets }) => tablets.length === 0);
  if (others.length > 0) results.push(await writer.write(others));
  const points = results.reduce((sum, result) => sum + result.points, 0);
  return { packedRows: packed.count, wasRefused, points, reasons: results.flatMap(reasons).sort() };
}

/** A writer that has stored these rows, and so knows their series. */
async function writerAfter(rows, fakeFields, settings) {
  const fake = await startFake(fakeFields);
  const writer = await openWriter(fake.url, settings);
  expect(reasons(await writer.write(rows))).toEqual([]);
  return { fake, writer };
}

describe.each(COMPRESSION_OFF_AND_ON)("%s", (_, settings) => {
  test.each(["1.3.3", "2.0.8"])(
    "any batch stores and rejects the same with and without packing, on %s",
    async (version) => {
      const first = { i: 1, l: 1, f: 1.5, d: 1.5, s: "a", b: true };
      const types = ["INT32", "INT64", "FLOAT", "DOUBLE", "TEXT", "BOOLEAN"];
      const odd = fc.constantFrom(
        "x",
        "null",
        "007",
        Number.NaN,
        2 ** 60,
        -0,
        1.5,
        new AmbiguousText("n/a", "placeholder"),
      );
      const mostly = (usual) =>
        fc.oneof({ weight: 40, arbitrary: usual }, { weight: 4, arbitrary: fc.constant(null) }, odd);
      const columns = {
        i: mostly(fc.integer()),
        l: mostly(fc.oneof(fc.maxSafeInteger(), fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n))),
        f: mostly(fc.float({ min: -1000, max: 1000 })),
        d: mostly(fc.double({ min: -1e9, max: 1e9 })),
        s: mostly(fc.string({ unit: "grapheme" }).map((text) => `<${text}`)),
        b: mostly(fc.boolean()),
        unknown: mostly(fc.constant(null)),
      };
      const layouts = [["i", "l", "f"], ["d", "s"], ["b", "unknown"], ["d"]];
      const rowsOf = fc.array(fc.tuple(fc.nat(5), fc.integer({ min: -3, max: 6 }), fc.nat(9), fc.record(columns)), {
        size: "large",
        maxLength: 80,
      });
      let packedRows = 0;
      const property = fc.asyncProperty(rowsOf, fc.constantFrom(1000, 2 ** 20), async (batch, maxFrameBytes) => {
        const seed = [0, 1, 2, 3, 4].map((device) => row(`root.a.d${device}`, 0, first, { types }));
        const rows = batch.map(([device, time, layout, values]) => {
          const names = layouts[layout < 9 ? layout % 3 : 3];
          return row(`root.a.d${device}`, time, Object.fromEntries(names.map((name) => [name, values[name]])));
        });
        const [plain, packing] = [
          await writerAfter(seed, { version, maxFrameBytes }, settings),
          await writerAfter(seed, { version, maxFrameBytes }, settings),
        ];
        const expected = await plain.writer.write(rows);
        const outcome = await writePacking(packing.writer, rows);
        expect(packing.fake.series).toEqual(plain.fake.series);
        expect(outcome).toMatchObject({
          wasRefused: false,
          points: expected.points,
          reasons: reasons(expected).sort(),
        });
        packedRows += outcome.packedRows;
        for (const { writer } of [plain, packing]) writer.close();
      });
      await fc.assert(property, { seed: 1, numRuns: 100 });
      expect(packedRows).toBeGreaterThan(1000);
    },
  );

  describe.skipIf(!db)("on a real IoTDB", () => {
    const OLD_TYPES = { BOOLEAN: true, INT32: -7, INT64: 9007199254740993n, FLOAT: 0.1, DOUBLE: -1.25, TEXT: "grüß" };
    const NEW_TYPES = { STRING: "", BLOB: Uint8Array.of(0, 255), TIMESTAMP: -5, DATE: "2024-01-31" };
    const cases = Object.entries({ ...OLD_TYPES, ...(!hasOnlyOldTypes && NEW_TYPES) });

    test.each([
      [3, 4, false],
      [3, 4, true],
      [110, 1, false],
    ])("%p devices with %p rows each store every type, with aligned=%p", async (devices, count, aligned) => {
      const writer = await openWriter(db.url, settings);
      const rowsAt = (path, times) =>
        times.flatMap((time) =>
          Array.from({ length: devices }, (_, device) => {
            const values = cases.map(([, value], index) => [
              `v${index}`,
              time > T && time % 10 === index ? null : value,
            ]);
            return row(`${path}.d${device}`, time, Object.fromEntries(values), {
              aligned,
              types: cases.map(([type]) => type),
            });
          }),
        );
      const [plain, packed] = [uniquePath(), uniquePath()];
      const times = [T + 3, T + 1, T + 2, T + 1].slice(0, count);
      for (const path of [plain, packed]) await writer.write(rowsAt(path, [T]));
      const { points } = await writer.write(rowsAt(plain, times));
      const outcome = await writePacking(writer, rowsAt(packed, times));
      expect(outcome).toEqual({ packedRows: devices * count, wasRefused: false, points, reasons: [] });
      expect(await db.seriesUnder(packed)).toEqual(await db.seriesUnder(plain));
    });

    test.skipIf(hasNoTables)("a table keeps its tags and attributes, and the last value for a time", async () => {
      const [writer, database] = [await openWriter(db.url, settings), uniqueName()];
      const rowOf = (time, id, make, v) =>
        tableRow(database, "t", time, { tags: { id }, attributes: { make }, fields: { v } });
      await writer.write([rowOf(1, "a", "old", 0.5)]);
      const rows = [
        rowOf(3, "a", null, 1.5),
        rowOf(2, "a", "new", 2.5),
        rowOf(3, "b", null, 3.5),
        rowOf(3, "a", null, 4.5),
      ];
      expect(await writePacking(writer, rows)).toEqual({ packedRows: 4, wasRefused: false, points: 4, reasons: [] });
      const stored = await db.tableSql("SELECT id, make, v FROM t ORDER BY id, time", { database });
      await db.tableSql(`DROP DATABASE ${database}`);
      expect(stored.map((cells) => Object.values(cells).map(String).join(" "))).toEqual([
        "a new 0.5",
        "a new 2.5",
        "a new 4.5",
        "b null 3.5",
      ]);
    });

    test("a series that was created again with another type refuses the request", async () => {
      const [writer, device] = [await openWriter(db.url, settings), `${uniquePath()}.d`];
      await writer.write([row(device, T, { v: 1.5 })]);
      await db.sql(`DELETE TIMESERIES ${device}.v`);
      await db.sql(`CREATE TIMESERIES ${device}.v INT32`);
      const outcome = await writePacking(writer, [row(device, T + 1, { v: 2.5 })]);
      expect(outcome).toEqual({ packedRows: 1, wasRefused: true, points: 0, reasons: [] });
      expect(await db.sql(`SELECT v FROM ${device}`)).toEqual([]);
    });
  });
});

describe("a row is not packed", () => {
  const known = [row("root.a.d", 1, { v: 1.5, f: 1.5, s: "a" }, { types: ["DOUBLE", "FLOAT", "TEXT"] })];
  const later = () => ({ receivedAt: Date.now() + 5000 });

  test.each([
    ["for a new device", () => row("root.a.other", 2, { v: 1 })],
    ["for a new series", () => row("root.a.d", 2, { w: 1 })],
    ["with a value that does not fit", () => row("root.a.d", 2, { v: "fault" })],
    ["with an integer that may be rounded", () => row("root.a.d", 2, { f: 2 ** 24 + 1 })],
    ["with no reading", () => row("root.a.d", 2, { v: null })],
    ["with a time out of range", () => row("root.a.d", 10 ** 15, { v: 1 })],
    ["with a number for a TEXT series, which may have been deleted", () => row("root.a.d", 2, { s: 1 }, later())],
  ])("%s, nor is a later row of its device", async (_, rowOf) => {
    const { writer } = await writerAfter(known);
    const rows = [rowOf(), row(rowOf().shape.device, 3, { v: 2.5 })];
    expect(pack(writer, rows).others).toEqual(rows);
  });

  test("if IoTDB would change its text, should the series have become TEXT since it was looked up", async () => {
    const { writer } = await writerAfter(known, { version: "2.0.8" });
    const othersOf = (v, fields) => pack(writer, [row("root.a.d", 2, { v }, fields)]).others.length;
    expect([othersOf(7, later()), othersOf(7, { replayOf: 1 }), othersOf(7), othersOf(7.5, later())]).toEqual([
      1, 1, 0, 0,
    ]);
  });

  test("with a number for a TEXT series, if it came after the lookup that covered the rows before it", async () => {
    const { writer } = await writerAfter(known);
    const rows = [row("root.a.d", 2, { s: 1 }), row("root.a.d", 3, { s: 2 }, later())];
    expect(pack(writer, rows).others).toEqual([rows[1]]);
  });

  test("for a FLOAT series that was looked up long ago", async () => {
    const { writer } = await writerAfter(known);
    const rows = [row("root.a.d", 2, { f: 2.5 })];
    expect(pack(writer, rows).others).toEqual([]);
    setSystemTime(Date.now() + 61_000);
    const { others } = pack(writer, rows);
    setSystemTime();
    expect(others).toEqual(rows);
  });

  test("when the memory for cells is used up", async () => {
    const { fake, writer } = await writerAfter(known, {}, { gateway_low_memory: true });
    const rows = Array.from({ length: 60_000 }, (_, time) => row("root.a.d", time, { v: time + 0.5 }));
    expect((await writePacking(writer, rows)).packedRows).toBeWithin(1000, 60_000);
    expect(fake.points("root.a.d.v")).toEqual(rows.map(({ time, values }) => [time, values[0]]));
  });
});

test("packed rows are no longer current when their device has failed, or may not be written", async () => {
  const { fake, writer } = await writerAfter([row("root.a.d", 1, { v: 1.5 })]);
  const { packed } = pack(writer, [row("root.a.d", 3, { v: 2.5 })]);
  expect([packed.isCurrent(always), packed.isCurrent(() => false)]).toEqual([true, false]);
  fake.series.set("root.a.d.v", { type: "INT32", points: new Map() });
  await writer.write([row("root.a.d", 2, { v: 2 })]);
  expect(packed.isCurrent(always)).toBe(false);
});

test.each([
  { devices: 1, areKnown: false, fullAfter: 500 },
  { devices: 80, areKnown: false, fullAfter: 800 },
  { devices: 300, areKnown: false, fullAfter: undefined },
  { devices: 1, areKnown: true, fullAfter: undefined },
])("a batch ends early only if it has many rows for each new device: %j", async ({ devices, areKnown, fullAfter }) => {
  const rowAt = (index) => row(`root.a.d${index % devices}`, index, { n: 1.5 });
  const { writer } = await writerAfter([areKnown ? rowAt(0) : row("root.a.other", 0, { n: 1.5 })]);
  const packed = writer.newPackedRows(2000);
  const addUntilFull = () => {
    for (let added = 1; added <= 2000; added++) {
      packed.add(rowAt(added), always);
      if (packed.isFull) return added;
    }
  };
  expect(addUntilFull()).toBe(fullAfter);
  expect(packed.count).toBe(areKnown ? 2000 : 0);
});
