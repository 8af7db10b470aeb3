import { describe, expect, test } from "bun:test";
import { startLink } from "../../../scripts/shared/link.ts";
import { createIotdb } from "../../../src/core/iotdb/iotdb.ts";
import { compactProtocol } from "../../../src/core/iotdb/thrift/compact.ts";
import { freePort } from "../../support/tools.ts";
import { COMPRESSION_OFF_AND_ON, contextFor, outageOf, reasons, row, T, tableRow, useFixtures } from "./support.ts";

const { openWriter, startFake, listen } = useFixtures();
const devices = (count, fields) =>
  Array.from({ length: count }, (_, index) => row(`root.a.d${index}`, T, { v: index }, fields));
const onInsert =
  (fault) =>
  ({ method }) =>
    method === "insertTablets" ? fault : undefined;
const onDevice = (device, fault) => (request) => (request.devices.includes(device) ? fault : undefined);

describe.each(COMPRESSION_OFF_AND_ON)("a link that fails, %s", (_, settings) => {
  const { openWriter } = useFixtures(settings);

  test.each([
    ["silent", /^timeout: .*gateway_iotdb_timeout/],
    ["cut", /^unreachable: .*in the middle of a reply/],
    ["close", /^unreachable: .*closed the connection/],
    [{ code: 802, message: "Log in failed" }, /^server: .*ended the session/],
  ])("%j is an outage", async (fault, outage) => {
    const fake = await startFake({ fault: onInsert(fault) });
    const writer = await openWriter(fake.url, { gateway_iotdb_timeout: fault === "silent" ? "1s" : "20s" });
    expect(await outageOf(writer.write(devices(1)))).toMatch(outage);
  });

  test.each([
    ["a web server", Buffer.from("HTTP/1.1 400 Bad Request\r\n\r\n")],
    ["a frame of noise", Uint8Array.of(0, 0, 0, 2, 7, 7)],
  ])("%s is not mistaken for IoTDB", async (_, reply) => {
    const url = await listen((transport) => ({ data: () => transport.write(reply), drain() {}, close() {} }));
    expect(await outageOf(openWriter(url))).toMatch(/^protocol: .*is not IoTDB's/);
  });

  test("the other protocol names the setting", async () => {
    const fake = await startFake({ protocol: compactProtocol });
    expect(await outageOf(openWriter(fake.url))).toMatch(/^protocol: .*dn_rpc_thrift_compression_enable/);
  });

  test("a request may take longer than the timeout on a slow link", async () => {
    const link = await startLink((await startFake()).url);
    const writer = await openWriter(link.url, { gateway_iotdb_timeout: "1s" });
    link.throttle(400_000);
    expect(await writer.write([row("root.a.d", T, { s: "x".repeat(600_000) })])).toMatchObject({ rows: 1 });
    link.cut();
  });

  test("a server that closes an idle connection is noticed", async () => {
    const fake = await startFake();
    const writer = await openWriter(fake.url);
    const lost = new Promise((resolve) => writer.onLost(resolve));
    fake.crash();
    await lost;
    expect(await outageOf(writer.ping())).toMatch(/^unreachable/);
  });

  test("fails over past nodes that are down, read-only or failing, and stays where it works", async () => {
    const [readOnly, first, second] = [await startFake({ readOnly: true }), await startFake(), await startFake()];
    const iotdb = await createIotdb(contextFor(`127.0.0.1:${freePort()},${readOnly.url},${first.url},${second.url}`));
    const writer = await iotdb.openWriter();
    expect([writer.server.url, (await iotdb.openWriter()).server.url]).toEqual([first.url, first.url]);
    first.fault = onInsert("close");
    await outageOf(writer.write(devices(1)));
    expect((await iotdb.openWriter()).server.url).toBe(second.url);
  });

  test("a login cannot be checked while IoTDB is down", async () => {
    const iotdb = await createIotdb(contextFor(`127.0.0.1:${freePort()}`));
    expect(await outageOf(iotdb.checkLogin("a", "b"))).toMatch(/^unreachable/);
  });

  test("a ping names the DataNodes that are down", async () => {
    const fake = await startFake({
      dataNodes: new Map([
        ["a:1", "Running"],
        ["b:2", "Unknown"],
      ]),
    });
    expect(await (await openWriter(fake.url)).ping()).toEqual({ nodesDown: ["b:2"] });
  });

  test("read-back points show that a crash lost confirmed rows", async () => {
    const fake = await startFake();
    const writer = await openWriter(fake.url);
    await writer.write(devices(100).map((earlier) => ({ ...earlier, time: T - 1 })));
    const { readBackPoints } = await writer.write(devices(100));
    expect(readBackPoints).toHaveLength(32);
    expect(await (await openWriter(fake.url)).canReadBack(readBackPoints)).toBe(true);
    fake.crash(1);
    expect(await (await openWriter(fake.url)).canReadBack(readBackPoints)).toBe(false);
  });
});

describe.each(COMPRESSION_OFF_AND_ON)("a temporary failure, %s", (_, settings) => {
  const { openWriter } = useFixtures(settings);

  test.each([
    { code: 301, message: "Failed to get database Map" },
    { code: 305 },
    { code: 606, message: "too many writes" },
    { code: 507, message: "TSStatus(code:906, message:no region group)" },
    { code: 507, message: "something new" },
    { code: 302, parts: [{ code: 200 }, { code: 607 }, { code: 600 }] },
    { code: 9999 },
  ])("%j postpones its device alone", async (status) => {
    const fake = await startFake({ fault: onDevice("root.a.d5", status) });
    const result = await (await openWriter(fake.url)).write([
      ...devices(20),
      row("root.a.d5", T + 1, { v: "not a number" }),
    ]);
    expect(result).toMatchObject({ problems: [], rows: 19 });
    expect([...result.postponed.keys()]).toEqual(["root.a.d5"]);
    expect(fake.series.size).toBe(19);
  });

  test("on every device, it postpones them all in few requests", async () => {
    const fake = await startFake({ fault: onInsert({ code: 606 }) });
    const result = await (await openWriter(fake.url)).write(devices(2000));
    expect([result.postponed.size, result.rows, result.problems.length]).toEqual([2000, 0, 0]);
    expect(fake.calls.insertTablets).toBeLessThan(60);
  });

  test("good devices get through in the end, however many are broken", async () => {
    const isBroken = (device) => /[02468]$/.test(device);
    const fake = await startFake({ fault: (request) => (request.devices.some(isBroken) ? { code: 606 } : undefined) });
    const writer = await openWriter(fake.url);
    let rows = devices(100);
    for (let tries = 0; tries < 10; tries++) {
      const { postponed } = await writer.write(rows);
      rows = rows.filter(({ shape }) => postponed.has(shape.device));
    }
    expect(fake.series.size).toBe(50);
  });

  test("while lookups fail, rows are written by a guess at their types, but never rejected by one", async () => {
    const fake = await startFake({ fault: ({ sql }) => (sql ? { code: 305 } : undefined) });
    const result = await (await openWriter(fake.url)).write([...devices(4), row("root.a.d1", T + 1, { v: "err" })]);
    expect([[...result.postponed.keys()], result.rows, result.problems]).toEqual([["root.a.d1"], 3, []]);
  });
});

describe("round trips", () => {
  test("5,000 new devices take a few lookups, and known ones none", async () => {
    const fake = await startFake();
    const writer = await openWriter(fake.url);
    await writer.write(devices(5000));
    await writer.write(devices(5000));
    expect(fake.calls).toMatchObject({ executeStatementV2: 3, insertTablets: 1, insertRecords: 1 });
  });

  test("a steady bad publisher costs the other devices nothing", async () => {
    const fake = await startFake({ fault: onDevice("root.a.d7", { code: 509, message: "bad name" }) });
    const writer = await openWriter(fake.url);
    const backlog = () => devices(1000, { receivedAt: T });
    await writer.write(backlog());
    fake.calls = {};
    expect(reasons(await writer.write(backlog()))).toEqual(["name: IoTDB refuses root.a.d7.v: bad name (status 509)"]);
    expect(fake.calls).toEqual({ insertRecords: 1 });
    fake.fault = () => undefined;
    expect(reasons(await writer.write(devices(10, { receivedAt: T, replayOf: 1 })))).toEqual([]);
  });

  test("a request that IoTDB finds too large is halved", async () => {
    const statuses = [{ code: 620 }, { code: 620 }];
    const fake = await startFake({ fault: ({ devices }) => (devices.length > 0 ? statuses.pop() : undefined) });
    const rows = Array.from({ length: 100 }, (_, index) => row("root.a.d", T + index, { v: index }));
    expect(await (await openWriter(fake.url)).write(rows)).toMatchObject({ problems: [], rows: 100 });
    expect(fake.points("root.a.d.v")).toHaveLength(100);
  });
});

test("types that a lookup does not show are learnt from IoTDB's answer", async () => {
  const fake = await startFake({ fault: ({ sql }) => (sql?.startsWith("SELECT") ? { code: 803 } : undefined) });
  fake.series.set("root.a.d.s", { type: "TEXT", points: new Map() });
  const result = await (await openWriter(fake.url)).write([
    row("root.a.d", T, { s: "1.50" }),
    row("root.a.d", T + 1, { s: "err" }),
  ]);
  expect(result.problems).toEqual([]);
  expect(fake.points("root.a.d.s")).toEqual([
    [T, "1.50"],
    [T + 1, "err"],
  ]);
});

test("a server without the table model gives a reason that says so", async () => {
  const writer = await openWriter((await startFake()).url);
  const result = await writer.write([
    tableRow("db", "t", T, { tags: { id: "a" }, fields: { v: 1, w: 2 } }),
    ...devices(1),
  ]);
  expect(reasons(result)).toEqual([expect.stringContaining("server: IoTDB 1.3.3 has no table model for db.t")]);
  expect(result.rows).toBe(1);
});

test("the limit on new series stops one client for an hour, and spares known series, others and replays", async () => {
  const fake = await startFake();
  fake.series.set("root.a.d.old", { type: "DOUBLE", points: new Map() });
  const writer = await openWriter(fake.url, { gateway_max_new_series: 2 });
  const write = async (values, fields) =>
    reasons(await writer.write([row("root.a.d", T, values, { receivedAt: T, ...fields })]));
  expect(await write({ old: 1, a: 1, b: 1, c: 1 })).toEqual([
    expect.stringMatching(/^limit: root\.a\.d\.c .*gateway_max_new_series/),
  ]);
  expect(await write({ a: 2, d: 1 }, { receivedAt: T + 3_599_999 })).toHaveLength(1);
  expect(await write({ e: 1 }, { clientId: "other" })).toEqual([]);
  expect(await write({ f: 1 }, { replayOf: 1 })).toEqual([]);
  expect(await write({ g: 1 }, { receivedAt: T + 3_600_000 })).toEqual([]);
  expect([...fake.series.keys()].map((path) => path.slice("root.a.d.".length))).toEqual([
    "old",
    "a",
    "b",
    "e",
    "f",
    "g",
  ]);
});
