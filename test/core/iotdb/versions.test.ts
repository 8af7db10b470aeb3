/** Answers that were recorded from other versions of IoTDB. tree.test.ts and tables.test.ts run on the real ones. */
import { describe, expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { createAuthority } from "../../../scripts/shared/certificates.ts";
import { featuresOf } from "../../../src/core/iotdb/client/versions.ts";
import { diagnose } from "../../../src/core/iotdb/diagnose.ts";
import { createIotdb } from "../../../src/core/iotdb/iotdb.ts";
import { FakeIotdb } from "../../support/fake-iotdb.ts";
import { lacks } from "../../support/tools.ts";
import { COMPRESSION_OFF_AND_ON, contextFor, outageOf, reasons, row, T, tableRow, useFixtures } from "./support.ts";

const on = (scope, ...rights) => rights.map((right) => [right, scope]);
const asRoot = (...rights) => new Map([["root", rights.flat()]]);
const emptySeries = (type, more) => ({ type, points: new Map(), ...more });
const forDevice = (device, status) => (request) => (request.devices.includes(device) ? status : undefined);

test.each([
  ["1.2.2", { hasTables: false, castsToText: false, takesCompressedBatches: false }],
  ["1.3.3.2", { missingTypes: [], takesCompressedBatches: true }],
  ["1.3.8", { castsToText: true, takesCompressedBatches: false }],
  ["2.0.1-beta", { hasTables: true, castsToText: false, databaseRight: "MANAGE_DATABASE" }],
  ["2.0.7-SNAPSHOT", { castsToText: true, databaseRight: "SYSTEM", accountsRight: "SECURITY" }],
  ["2.0.10", { databaseRight: "SYSTEM", takesCompressedBatches: true }],
  ["UNKNOWN", { hasTables: true, castsToText: true, takesCompressedBatches: false }],
])("IoTDB %s has %j", (version, features) => {
  expect(featuresOf(version)).toMatchObject(features);
});

describe.each(COMPRESSION_OFF_AND_ON)("%s", (_, settings) => {
  const { openWriter, startFake } = useFixtures(settings);
  async function start(fields) {
    const fake = await startFake({ version: "2.0.8", ...fields });
    return { fake, writer: await openWriter(fake.url) };
  }
  const inTable = (time, fields, more) => tableRow("db", "t", time, { tags: { id: "a" }, fields, ...more });

  test.each(["007", "1.50", 7, 12345678])("2.0.8: %p keeps its text after a series has become TEXT", async (v) => {
    const { fake, writer } = await start();
    const rows = (time, v) => [row("root.a.d", time, { v }), row("root.a.e", time, { v }), inTable(time, { v })];
    await writer.write(rows(T, 1.5));
    fake.series.set("root.a.d.v", emptySeries("TEXT"));
    fake.tables.create("db.t", { id: "STRING TAG", v: "STRING FIELD" });
    expect(reasons(await writer.write(rows(T + 1, v)))).toEqual([]);
    expect(fake.points("root.a.d.v")).toEqual([[T + 1, String(v)]]);
    expect(fake.points("root.a.e.v").at(-1)).toEqual([T + 1, Number(v)]);
    expect(fake.tables.rows("db.t")).toEqual([{ time: T + 1, id: "a", v: String(v) }]);
  });

  test("2.0.8: types are confirmed with one query, and only if a value's text is at risk", async () => {
    const { fake, writer } = await start();
    const queriesFor = async (v) => {
      fake.calls = {};
      await writer.write(Array.from({ length: 100 }, (_, device) => row(`root.a.d${device}`, T, { v })));
      return fake.calls.executeStatementV2 ?? 0;
    };
    expect([await queriesFor(1.5), await queriesFor(2.5), await queriesFor(7)]).toEqual([1, 0, 1]);
  });

  test("2.0.8: a TEXT series of a template that is not in use yet gets the text that was sent", async () => {
    const { fake, writer } = await start();
    fake.series.set("root.a.d.v", emptySeries("TEXT", { isUnusedTemplate: true }));
    await writer.write([row("root.a.d", T, { v: 7 }), row("root.a.d", T + 1, { v: "1.50" })]);
    expect(fake.points("root.a.d.v").map(([, text]) => text)).toEqual(["7", "1.50"]);
  });

  test("2.0.8: while lookups fail, a value whose text is at risk waits", async () => {
    const { writer } = await start({ fault: ({ sql }) => (sql ? { code: 305 } : undefined) });
    const result = await writer.write([row("root.a.d", T, { v: "1.50" }), row("root.a.e", T, { v: 1.5 })]);
    expect([[...result.postponed.keys()], result.rows]).toEqual([["root.a.d"], 1]);
  });

  test.each([
    [{ rights: asRoot(on("db.*", "INSERT", "SELECT")) }, /^permission: .*new column db\.t\.\w+; grant it ALTER/],
    [{ createsSchema: false }, /^name: IoTDB refuses db\.t\.\w+: /],
  ])("2.0.8: a column that cannot be added is rejected alone (%#)", async (fields, reason) => {
    const { fake, writer } = await start(fields);
    fake.tables.create("db.t", { id: "STRING TAG", v: "DOUBLE FIELD" });
    const rows = Array.from({ length: 200 }, (_, index) => inTable(T + index, { v: 1.5 }));
    rows[50] = inTable(T + 50, { v: 1.5, extra: 1.5 });
    rows[60] = inTable(T + 60, { v: 1.5 }, { tags: { id: "a", site: "b" } });
    const result = await writer.write(rows);
    expect(result.problems.map(({ message }) => message)).toEqual([rows[50].message, rows[60].message]);
    expect(reasons(result)).toEqual([expect.stringMatching(reason), expect.stringMatching(reason)]);
    // Without its new tag, row 60 would belong to another device.
    expect(fake.tables.rows("db.t")).toHaveLength(199);
  });

  test("2.0.8: a time column with another name is read back, and a field of that name is rejected alone", async () => {
    const { fake, writer } = await start();
    fake.tables.create("db.t", { id: "STRING TAG", v: "DOUBLE FIELD" }, "ts");
    const result = await writer.write([inTable(T, { v: 1.5, ts: 5 })]);
    expect(reasons(result)).toEqual([expect.stringContaining("IoTDB refuses db.t.ts: Wrong category")]);
    expect(await writer.canReadBack(result.readBackPoints)).toBe(true);
  });

  test("2.0.8: without SELECT, the log says once why rows are sent again", async () => {
    const { writer } = await start({ rights: asRoot(on("db.*", "INSERT", "CREATE")) });
    const { readBackPoints } = await writer.write([inTable(T, { v: 1.5 })]);
    expect([await writer.canReadBack(readBackPoints), await writer.canReadBack(readBackPoints)]).toEqual([
      false,
      false,
    ]);
    expect(writer.log.lines).toEqual([expect.stringMatching(/^warn .*GRANT SELECT ON DATABASE "db" TO USER root/)]);
  });

  test("2.0.8: a table that IoTDB does not create is rejected, but not one that is missing for a moment", async () => {
    const { fake, writer } = await start({ createsSchema: false });
    expect(reasons(await writer.write([inTable(T, { v: 1.5 })]))).toEqual([
      expect.stringMatching(/^name: IoTDB does not create the table db\.t; .*enable_auto_create_schema/),
    ]);
    fake.tables.create("db.t", { id: "STRING TAG", v: "DOUBLE FIELD" });
    fake.fault = forDevice("db.t", { code: 550 });
    const result = await writer.write([inTable(T, { v: 1.5 })]);
    expect([[...result.postponed.keys()], result.problems]).toEqual([["db.t"], []]);
  });

  test("2.0.8: a session that has lost its database chooses it again", async () => {
    const answers = [{ code: 701, message: "database is not specified" }];
    const { writer } = await start({ fault: ({ devices }) => (devices.length > 0 ? answers.pop() : undefined) });
    expect(await writer.write([inTable(T, { v: 1.5 })])).toMatchObject({ problems: [], rows: 1 });
  });

  test("2.0.8: a table whose only column has changed its type is followed", async () => {
    const { fake, writer } = await start();
    const write = () => writer.write([tableRow("db", "t", T, { fields: { v: "1.5" }, types: { v: "STRING" } })]);
    await write();
    fake.tables.create("db.t", { v: "DOUBLE FIELD" });
    await write();
    expect(fake.tables.rows("db.t")).toEqual([{ time: T, v: 1.5 }]);
  });

  test("1.3.1: a device keeps its alignment", async () => {
    const message = "timeseries under this device is aligned, please use createAlignedTimeseries or change device.";
    const answers = [{ code: 507, message }];
    const { writer } = await start({
      version: "1.3.1",
      fault: ({ devices }) => (devices.length > 0 ? answers.pop() : undefined),
    });
    expect(await writer.write([row("root.a.d", T, { v: 1.5 })])).toMatchObject({ problems: [], rows: 1 });
  });

  const long = `root.${"x".repeat(248)}`;
  test.each([
    [
      "2.0.8",
      {
        code: 500,
        message: "Database not exists and failed to create automatically because enable_auto_create_schema is FALSE.",
      },
      "root.b.d",
      "IoTDB does not create a database for root.b.d",
    ],
    [
      "1.3.7",
      { code: 301, message: "some children of root.b have already been created as database" },
      "root.b.d",
      "root.b.d is in no database",
    ],
    ["1.3.1", { code: 507, message: "Path [root.b.d] already exist" }, "root.b.d", "root.b.d is a series"],
    [
      "2.0.1-beta",
      { code: 301, message: "There are no available SchemaRegionGroup RegionGroups currently" },
      `${long}.d`,
      "has 253 bytes, too many",
    ],
  ])("%s: %j is a reject at once", async (version, status, device, reason) => {
    const { writer } = await start({
      version,
      databases: device.startsWith(long) ? [long] : [],
      fault: forDevice(device, status),
    });
    const result = await writer.write([row(device, T, { v: 1.5 }), row("root.a.d", T, { v: 1.5 })]);
    expect([reasons(result), result.postponed.size, result.rows]).toEqual([[expect.stringContaining(reason)], 0, 1]);
  });

  test("a database with a usual name and no region is an outage of that device", async () => {
    const status = { code: 906, message: "There are no available SchemaRegionGroups for databases: [root.b]" };
    const { writer } = await start({ databases: ["root.b"], fault: forDevice("root.b.d", status) });
    const result = await writer.write([row("root.b.d", T, { v: 1.5 })]);
    expect([result.problems, result.postponed.size]).toEqual([[], 1]);
  });

  test.each(["x".repeat(254), "温".repeat(84)])("a database name over 255 bytes is never sent (%#)", async (name) => {
    const { fake, writer } = await start();
    expect(reasons(await writer.write([row(`root.${name}.d`, T, { v: 1 })]))).toEqual([
      expect.stringMatching(/^name: the database name .* bytes, too many/),
    ]);
    expect(fake.series.size).toBe(0);
  });

  test("1.3.1: values of the types that it lacks are rejected alone", async () => {
    const { fake, writer } = await start({ version: "1.3.1" });
    const values = { v: 1.5, raw: Uint8Array.of(1), s: "x", day: "2024-01-31", at: 5 };
    const types = [undefined, undefined, "STRING", "DATE", "TIMESTAMP"];
    expect(reasons(await writer.write([row("root.a.d", T, values, { types })]))).toEqual(
      ["BLOB", "STRING", "DATE", "TIMESTAMP"].map((type) => expect.stringMatching(`^type: .* a ${type} series.*1.3.3`)),
    );
    expect([...fake.series.keys()]).toEqual(["root.a.d.v"]);
  });
});

describe("accounts", () => {
  const { startFake, listen, openWriter } = useFixtures();
  async function check(version, ...rights) {
    const fake = await startFake({ version, rights: asRoot(...rights) });
    const findings = await diagnose(contextFor(fake.url));
    return findings.slice(1).map(({ ok, text, remedy }) => (ok ? text : `FAILED ${remedy}`));
  }
  const writeEverywhere = on("root.**", "WRITE_DATA", "WRITE_SCHEMA");

  test("2.0.8: an ordinary account that is named root has only the rights that were granted", async () => {
    const fake = await startFake({ version: "2.0.8", rights: asRoot(on("db.t", "INSERT")) });
    const iotdb = await createIotdb(contextFor(fake.url));
    expect(await iotdb.checkLogin("root", "root")).toEqual({ paths: [], tables: ["db.t"] });
  });

  test("2.0.8: the administrator lacks nothing", async () => {
    const tables = on("*.*", "INSERT", "SELECT", "CREATE", "ALTER");
    expect(await check("2.0.8", writeEverywhere, on("", "SYSTEM", "SECURITY"), tables)).toEqual([
      "root may write root.**, the tables *.*.",
    ]);
  });

  test.each([
    ["1.3.7", ["GRANT MANAGE_DATABASE ON root.** TO USER root", "GRANT MANAGE_USER ON root.** TO USER root"]],
    [
      "2.0.8",
      ["GRANT SYSTEM ON root.**", "GRANT SECURITY ON root.**", "GRANT INSERT, SELECT, CREATE, ALTER ON DATABASE"],
    ],
  ])("%s: the check gives the grants of that version", async (version, grants) => {
    expect((await check(version, writeEverywhere)).slice(1)).toEqual(
      grants.map((grant) => expect.stringContaining(grant)),
    );
  });

  test("2.0.8: the check fails for tables that have INSERT but lack another right", async () => {
    const lines = await check("2.0.8", on("a.*", "INSERT"), on("b.t", "INSERT", "ALTER"), on("b.*", "CREATE"));
    expect(lines.filter((line) => line.startsWith("FAILED"))).toEqual([
      expect.stringContaining('GRANT SELECT, CREATE, ALTER ON DATABASE "a" TO USER root'),
      expect.stringContaining('GRANT SELECT ON "b"."t" TO USER root'),
    ]);
  });

  test("a locked account is named as such, and is not taken for a wrong password", async () => {
    const fake = await startFake({ lockedAccounts: new Set(["root"]) });
    const iotdb = await createIotdb(contextFor(fake.url));
    expect(await outageOf(iotdb.openWriter())).toMatch(
      /^login: .*locked the account root.*ALTER USER root ACCOUNT UNLOCK/,
    );
    expect(await iotdb.checkLogin("root", "root")).toBe("locked");
  });

  test.skipIf(lacks("openssl"))("a server that asks for a client certificate gets one", async () => {
    const authority = await createAuthority();
    const [server, client] = [await authority.issue("localhost"), await authority.issue("gateway")];
    const [cert, key, clientCa] = [server.cert, server.key, authority.cert].map((path) => readFileSync(path, "utf8"));
    const url = await listen(new FakeIotdb().accept, { cert, key, clientCa });
    const tls = { enable_thrift_ssl: true, gateway_iotdb_ca: authority.cert };
    const withFiles = (cert, key) => openWriter(url, { ...tls, gateway_iotdb_cert: cert, gateway_iotdb_key: key });

    expect(await (await withFiles(client.cert, client.key)).write([row("root.a.d", T, { v: 1 })])).toMatchObject({
      rows: 1,
    });
    expect(await diagnose(contextFor(url, tls))).toMatchObject([
      { ok: false, remedy: expect.stringContaining("set gateway_iotdb_cert and gateway_iotdb_key") },
    ]);
    expect(await outageOf(withFiles(client.cert, server.key))).toMatch(/^tls: .*Set gateway_iotdb_key to the key of/);
    expect(await outageOf(withFiles(client.cert, client.cert))).toMatch(
      /gateway_iotdb_key: .* holds no PEM private key/,
    );
    expect(await outageOf(withFiles(client.cert, undefined))).toMatch(/Set both, or neither/);
  });
});
