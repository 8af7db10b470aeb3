import { describe, expect, test } from "bun:test";
import { nodeName } from "../../../src/core/model/names.ts";
import { lacksNewTypes, sharedIotdb, uniquePath } from "../../support/iotdb.ts";
import { lacksIotdb, uniqueName } from "../../support/tools.ts";
import { COMPRESSION_OFF_AND_ON, reasons, row, T, useFixtures } from "./support.ts";

const db = lacksIotdb() ? undefined : await sharedIotdb();
const hasOnlyOldTypes = await lacksNewTypes();

describe.skipIf(!db).each(COMPRESSION_OFF_AND_ON)("writing devices to a real IoTDB, %s", (_, settings) => {
  const { openWriter } = useFixtures(settings);
  const start = async () => ({ d: uniquePath(), writer: await openWriter(db.url) });
  const series = (type, ...values) => ({ type, points: values.map((value, index) => [T + index, value]) });

  test.skipIf(hasOnlyOldTypes)("stores each type exactly, and reads each back as a read-back point", async () => {
    const { d, writer } = await start();
    const cases = {
      BOOLEAN: [true, "true"],
      INT32: [-2147483648, "-2147483648"],
      INT64: [9007199254740993n, "9007199254740993"],
      FLOAT: [0.1, "0.1"],
      DOUBLE: [-1.25, "-1.25"],
      TEXT: ["1.50", "1.50"],
      STRING: ["grüß 😀", "grüß 😀"],
      BLOB: [Uint8Array.of(0, 255), "0x00ff"],
      TIMESTAMP: [-5, "-5"],
      DATE: ["2024-01-31", "2024-01-31"],
    };
    const entries = Object.entries(cases);
    const result = await writer.write(entries.map(([type, [v]]) => row(`${d}.${type}_`, T, { v }, { types: [type] })));
    expect(result).toMatchObject({ problems: [], rows: 10, points: 10 });
    expect(await db.seriesUnder(d)).toEqual(
      Object.fromEntries(entries.map(([type, [, text]]) => [`${type}_.v`, series(type, text)])),
    );
    expect(result.readBackPoints).toHaveLength(10);
    expect(await writer.canReadBack(result.readBackPoints)).toBe(true);
  });

  test("finds series with a level named root, which IoTDB lists without its backticks", async () => {
    const { d, writer } = await start();
    const device = `${d}.${nodeName("root")}`;
    const name = nodeName("ROOT");
    await writer.write([row(device, T, { [name]: 1 }, { types: ["INT32"] })]);
    const afterRestart = await openWriter(db.url);
    const result = await afterRestart.write([row(device, T + 1, { [name]: 2 }), row(device, T + 2, { [name]: 2.5 })]);
    expect(reasons(result)).toEqual([expect.stringContaining(`type: ${device}.${name} is INT32 and cannot hold 2.5`)]);
    expect(result.readBackPoints).toHaveLength(1);
    expect(await afterRestart.canReadBack(result.readBackPoints)).toBe(true);
  });

  test("an existing series decides the type, and a value that does not fit is rejected alone", async () => {
    const { d, writer } = await start();
    await db.sql(`CREATE TIMESERIES ${d}.rpm INT32`);
    const rows = [row(d, T, { rpm: "1.0", t: 1 }), row(d, T + 1, { rpm: 1.5, t: 2 })];
    const result = await writer.write(rows);
    expect(result.problems).toEqual([
      {
        message: rows[1].message,
        cause: "type",
        reason: expect.stringContaining(`${d}.rpm is INT32 and cannot hold 1.5`),
      },
    ]);
    expect(await db.seriesUnder(d)).toEqual({ rpm: series("INT32", "1"), t: series("DOUBLE", "1.0", "2.0") });
  });

  test.each([false, true])("the last value for a time wins across shapes and gaps (aligned: %p)", async (aligned) => {
    const { d, writer } = await start();
    const values = [
      [1, { a: 1, b: 1 }],
      [0, { a: 2, b: 2 }],
      [1, { a: 3 }],
      [0, { a: null, b: 4 }],
      [1, { b: 5, c: null }],
    ];
    await writer.write(values.map(([offset, readings]) => row(d, T + offset, readings, { aligned })));
    expect(await db.seriesUnder(d)).toEqual({ a: series("DOUBLE", "2.0", "3.0"), b: series("DOUBLE", "4.0", "5.0") });
    expect(await db.sql(`SHOW TIMESERIES ${d}.c`)).toEqual([]);
    expect((await db.sql(`SHOW DEVICES ${d}`))[0].IsAligned).toBe(String(aligned));
  });

  test("devices keep their alignment when they gain a series", async () => {
    const { d, writer } = await start();
    await db.sql(`CREATE ALIGNED TIMESERIES ${d}.x(a DOUBLE)`);
    await db.sql(`CREATE TIMESERIES ${d}.y.a DOUBLE`);
    const result = await writer.write([
      row(`${d}.x`, T, { b: 1 }),
      row(`${d}.z`, T, { b: 1 }),
      row(`${d}.y`, T, { b: 1 }, { aligned: true }),
    ]);
    expect(result).toMatchObject({ problems: [], rows: 3 });
    const devices = await db.sql(`SHOW DEVICES ${d}.*`);
    expect(devices.filter((device) => device.IsAligned === "true").map((device) => device.Device)).toEqual([`${d}.x`]);
    expect(await db.countPoints(`${d}.**`)).toBe(3);
  });

  test.each([
    ["DOUBLE", 1, "INT32", 2, "2"],
    ["INT32", 1, "DOUBLE", 2.5, "2.5"],
    ["DOUBLE", 1, "TEXT", "1.50", "1.50"],
    ["DOUBLE", 1, "TEXT", 12345678, "12345678"],
    ["TEXT", "x", "BOOLEAN", true, "true"],
  ])("follows a series of %s that held %p and is made again as %s", async (before, first, after, second, text) => {
    const { d, writer } = await start();
    await db.sql(`CREATE TIMESERIES ${d}.x.v ${before}`);
    await writer.write([row(`${d}.x`, T, { v: first }), row(`${d}.y`, T, { v: 1 })]);
    await db.sql(`DELETE TIMESERIES ${d}.x.v`);
    await db.sql(`CREATE TIMESERIES ${d}.x.v ${after}`);
    expect(reasons(await writer.write([row(`${d}.x`, T, { v: second }), row(`${d}.y`, T, { v: 1 })]))).toEqual([]);
    expect(await db.seriesUnder(`${d}.x`)).toEqual({ v: series(after, text) });
  });

  test("a value is never converted to fit a series that was made again with a narrower type", async () => {
    const { d, writer } = await start();
    await writer.write([row(d, T, { v: 1.5, w: 1.5 })]);
    await db.sql(`DELETE TIMESERIES ${d}.v`);
    await db.sql(`CREATE TIMESERIES ${d}.v INT32`);
    const result = await writer.write([row(d, T, { v: 21.7, w: 2.5 })]);
    expect(reasons(result)).toEqual([expect.stringContaining(`type: ${d}.v is INT32 and cannot hold 21.7`)]);
    expect(await db.seriesUnder(d)).toEqual({ w: series("DOUBLE", "2.5") });
  });

  test("a series that became TEXT by accident starts afresh once it is deleted", async () => {
    const { d, writer } = await start();
    await writer.write([row(d, T, { v: "err" })]);
    await db.sql(`DELETE TIMESERIES ${d}.v`);
    await writer.write([row(d, T, { v: 4.5 })]);
    expect(await db.seriesUnder(d)).toEqual({ v: series("DOUBLE", "4.5") });
  });

  test("takes types from a template that no device uses yet", async () => {
    const { d, writer } = await start();
    const template = uniqueName();
    await db.sql(`CREATE TIMESERIES ${d}_first.v INT32`);
    await db.sql(`CREATE DEVICE TEMPLATE ${template} (n INT32)`);
    await db.sql(`SET DEVICE TEMPLATE ${template} TO ${d}`);
    expect(reasons(await writer.write([row(`${d}.x`, T, { n: 7 }), row(`${d}.y`, T, { n: 8 })]))).toEqual([]);
    expect(await db.seriesUnder(d)).toEqual({ "x.n": series("INT32", "7"), "y.n": series("INT32", "8") });
  });

  test("bad paths are rejected, and their neighbours are stored", async () => {
    const { d, writer } = await start();
    await writer.write([row(`${d}.a`, T, { x: 1 }), row(`${d}.b.sub`, T, { x: 1 })]);
    const result = await writer.write([
      row(`${d}.a.x`, T, { y: 1, z: 1 }),
      row(`${d}.a`, T + 1, { x: 2 }),
      row(`${d}.b`, T, { sub: 1, fine: 3, "not-quoted": 1 }),
      row("root", T, { x: 1 }),
      row(`${d}.c`, 1e18, { x: 1 }),
      row(`${d}.c`, T, { x: 4 }),
    ]);
    expect(reasons(result)).toEqual([
      expect.stringContaining(`name: ${d}.a.x is a series, so the device ${d}.a.x cannot be there`),
      expect.stringContaining(`name: IoTDB refuses ${d}.b.sub: `),
      expect.stringContaining(`name: IoTDB refuses ${d}.b.not-quoted: `),
      expect.stringContaining("root is not a legal path"),
      expect.stringMatching(/^time: .*precision/),
    ]);
    expect(result.postponed.size).toBe(0);
    expect(await db.seriesUnder(d)).toEqual({
      "a.x": series("DOUBLE", "1.0", "2.0"),
      "b.sub.x": series("DOUBLE", "1.0"),
      "b.fine": series("DOUBLE", "3.0"),
      "c.x": series("DOUBLE", "4.0"),
    });
  });

  test("of a series and a device on one path, the first to arrive is stored", async () => {
    const { d, writer } = await start();
    const pair = (name) => [row(`${d}.${name}`, T, { x: 1 }), row(`${d}.${name}.x`, T, { y: 1 })];
    await writer.write([...pair("a"), ...pair("b").reverse(), ...pair("c"), ...pair("d").reverse()]);
    expect(Object.keys(await db.seriesUnder(d)).sort()).toEqual(["a.x", "b.x.y", "c.x", "d.x.y"]);
  });

  test("a device where no database can be made is rejected", async () => {
    const { d, writer } = await start();
    const top = `root.${uniqueName()}`;
    await db.sql(`CREATE DATABASE ${top}.deep`);
    const result = await writer.write([row(`${top}.other`, T, { x: 1 }), row(d, T, { x: 1 })]);
    expect(reasons(result)).toEqual([expect.stringContaining(`name: ${top}.other is in no database`)]);
    expect(result.rows).toBe(1);
    await db.sql(`DELETE DATABASE ${top}.deep`);
  });

  test("only the rows that are past the TTL are rejected", async () => {
    const { d, writer } = await start();
    // IoTDB 1.3.1 has a TTL only for a whole database.
    const brief = `root.${uniqueName()}`;
    await db.sql(`CREATE DATABASE ${brief}`);
    await db.sql(`SET TTL TO ${brief} 3600000`);
    const rows = [5, Date.now(), 7, Date.now() - 60_000, 6].map((time) => row(`${brief}.x`, time, { v: 1 }));
    const result = await writer.write([...rows, row(`${d}.y`, 5, { v: 1 })]);
    expect(result.problems.map(({ message }) => message)).toEqual([0, 4, 2].map((index) => rows[index].message));
    expect(reasons(result)[0]).toMatch(/^time: .*TTL/);
    expect([await db.countPoints(`${brief}.**`), await db.countPoints(`${d}.**`)]).toEqual([2, 1]);
    await db.sql(`DELETE DATABASE ${brief}`);
  });

  test("odd names stay names in lookups and read-back points", async () => {
    const { d, writer } = await start();
    const names = [
      "a`b",
      "*",
      "x, y",
      "select",
      "true",
      "1d",
      "5m",
      "0x1F",
      "é\\",
      "` FROM root.** --",
      "a.b",
      "温度",
    ].map(nodeName);
    for (const name of names)
      await db.sql(
        `CREATE TIMESERIES ${d}.${name.startsWith("`") ? `${name}.${name}` : `\`${name}\`.\`${name}\``} INT32`,
      );
    const result = await writer.write(names.flatMap((name) => [row(`${d}.${name}`, T, { [name]: 1 })]));
    expect(result).toMatchObject({ problems: [], points: names.length });
    expect((await db.sql(`SHOW TIMESERIES ${d}.**`)).map(({ DataType }) => DataType)).toEqual(names.map(() => "INT32"));
    expect(await writer.canReadBack(result.readBackPoints)).toBe(true);
  });

  test("each name reaches the same series in the first batch and in later ones", async () => {
    const { d, writer } = await start();
    const texts = "root 0 007 09 40001 1e3 1d 1L 1a 0x1F a-b a@b a:b a#b $a é 温度 한 _ true null a`b 1.5".split(" ");
    const names = [...texts, "9".repeat(40)].map(nodeName);
    for (const time of [T, T + 1]) {
      const result = await writer.write(
        names.map((name, index) => row(`${d}.n${index}.${name}`, time, { [name]: 1.5 })),
      );
      expect(reasons(result)).toEqual([]);
    }
    expect(await db.sql(`SHOW TIMESERIES ${d}.**`)).toHaveLength(names.length);
    expect(await db.countPoints(`${d}.**`)).toBe(2 * names.length);
  });

  test("a read-back point fails once its point is gone or has another value", async () => {
    const { d, writer } = await start();
    const { readBackPoints } = await writer.write([row(`${d}.x`, T, { v: 1.234 }), row(`${d}.y`, T + 1, { v: 2 })]);
    expect(await writer.canReadBack(readBackPoints)).toBe(true);
    await db.sql(`INSERT INTO ${d}.x(time, v) VALUES (${T}, 1.235)`);
    expect(await writer.canReadBack(readBackPoints)).toBe(false);
    const y = readBackPoints.filter(({ target }) => target === `${d}.y`);
    expect(await writer.canReadBack(y)).toBe(true);
    await db.sql(`DELETE FROM ${d}.y.v`);
    expect(await writer.canReadBack(y)).toBe(false);
    expect(await writer.canReadBack([{ target: d, point: "damaged" }])).toBe(false);
  });

  test("a standard row takes at most 45 bytes", async () => {
    const { d, writer } = await start();
    const readings = { temperature: 21.5, humidity: 40.25, pressure: 1013.25, voltage: 3.3 };
    const rows = Array.from({ length: 10_000 }, (_, index) => row(`${d}.d${index % 50}`, T + index, readings));
    const result = await writer.write(rows);
    expect(result.bytes / rows.length).toBeLessThan(45);
    expect(await db.countPoints(`${d}.**`)).toBe(40_000);
    expect([await writer.ping(), await writer.ping()]).toEqual([{ nodesDown: [] }, { nodesDown: [] }]);
  });
});
