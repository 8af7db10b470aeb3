import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { lacksTables, sharedIotdb, uniquePath } from "../../support/iotdb.ts";
import { lacksIotdb, uniqueName } from "../../support/tools.ts";
import { COMPRESSION_OFF_AND_ON, reasons, row, T, tableRow, useFixtures } from "./support.ts";

const db = lacksIotdb() ? undefined : await sharedIotdb();

describe.skipIf(await lacksTables()).each(COMPRESSION_OFF_AND_ON)(
  "writing tables to a real IoTDB, %s",
  (_, settings) => {
    const { openWriter } = useFixtures(settings);
    const database = uniqueName();
    beforeAll(async () => {
      await db.tableSql(`CREATE DATABASE ${database}`);
    });
    afterAll(() => db.tableSql(`DROP DATABASE ${database}`));
    const sql = (statement) => db.tableSql(statement, { database });
    const cells = async (statement) =>
      (await sql(statement)).map((found) => Object.values(found).map(String).join(" "));

    test.each(["plain", 'odd-name."x; --'])("creates the table %s with its categories and types", async (table) => {
      const writer = await openWriter(db.url);
      const quoted = `"${table.replaceAll('"', '""')}"`;
      const types = { n: "INT32", f: "FLOAT", day: "DATE", big: "INT64" };
      const fields = {
        v: 1.5,
        n: -2,
        f: 0.5,
        day: "2024-01-31",
        big: 9007199254740993n,
        raw: Uint8Array.of(1),
        on: true,
      };
      const first = await writer.write([
        tableRow(database, table, T + 1, { tags: { id: "o'k" }, fields: { v: "NaN" } }),
        tableRow(database, table, T, { tags: { id: "o'k" }, attributes: { make: "acme" }, fields, types }),
        row(uniquePath(), T, { v: 1 }),
      ]);
      const second = await writer.write([tableRow(database, table, T + 2, { fields: { 'a"b': "x" } })]);
      expect([first, second]).toMatchObject([
        { problems: [], rows: 3, points: 9 },
        { problems: [], rows: 1 },
      ]);
      expect((await cells(`DESC ${quoted}`)).sort()).toEqual([
        'a"b TEXT FIELD',
        "big INT64 FIELD",
        "day DATE FIELD",
        "f FLOAT FIELD",
        "id STRING TAG",
        "make STRING ATTRIBUTE",
        "n INT32 FIELD",
        "on BOOLEAN FIELD",
        "raw BLOB FIELD",
        "time TIMESTAMP TIME",
        "v DOUBLE FIELD",
      ]);
      expect(await cells(`SELECT id, make, v, n, f, day, big, raw, "on" FROM ${quoted} ORDER BY time`)).toEqual([
        "o'k acme 1.5 -2 0.5 2024-01-31 9007199254740993 0x01 true",
        "o'k acme NaN null null null null null null",
        "null null null null null null null null null",
      ]);
      const readBackPoints = [...first.readBackPoints, ...second.readBackPoints];
      expect(await writer.canReadBack(readBackPoints)).toBe(true);
      await sql(`DROP TABLE ${quoted}`);
      expect(await writer.canReadBack(readBackPoints)).toBe(false);
    });

    test("existing columns decide types and categories, but a tag is never stored as a field", async () => {
      const writer = await openWriter(db.url);
      await sql("CREATE TABLE given (id STRING TAG, make STRING ATTRIBUTE, n INT32 FIELD, v FLOAT FIELD)");
      const result = await writer.write([
        tableRow(database, "given", T, { tags: { id: "a" }, fields: { make: "acme", n: "1.0", v: 0.5 } }),
        tableRow(database, "given", T + 1, { tags: { id: "a" }, fields: { n: 1.5, v: 2 } }),
        tableRow(database, "given", T + 2, { tags: { n: "7" }, fields: { v: 3 } }),
      ]);
      expect(reasons(result)).toEqual([
        expect.stringContaining(`type: ${database}.given.n is INT32 and cannot hold 1.5`),
        `type: ${database}.given.n has the category FIELD, not TAG`,
      ]);
      expect(await cells("SELECT id, make, n, v FROM given ORDER BY time")).toEqual([
        "a acme 1 0.5",
        "a acme null 2.0",
      ]);
    });

    test("the last value for a device and time wins, and so does the last attribute", async () => {
      const writer = await openWriter(db.url);
      const at = (id, time, fields, attributes) =>
        tableRow(database, "twice", time, { tags: { id }, attributes, fields });
      await writer.write([
        at("a", T, { v: 1, w: 1 }, { make: "old" }),
        at("b", T, { v: 2 }),
        at("a", T, { v: 3 }, { make: "new" }),
        at("b", T, { v: null, w: 4 }),
        at("a", T + 1, { v: 5 }),
      ]);
      expect(await cells("SELECT id, make, v, w FROM twice ORDER BY id, time")).toEqual([
        "a new 3.0 1.0",
        "a new 5.0 null",
        "b null 2.0 4.0",
      ]);
    });

    test("follows a column that is made again as text", async () => {
      const writer = await openWriter(db.url);
      const write = (v) => writer.write([tableRow(database, "retyped", T, { tags: { id: "a" }, fields: { v } })]);
      await write(1);
      await sql("DROP TABLE retyped");
      await sql("CREATE TABLE retyped (id STRING TAG, v STRING FIELD)");
      expect(reasons(await write("007"))).toEqual([]);
      expect(await cells("SELECT v FROM retyped")).toEqual(["007"]);
    });

    test("follows a table that is made again with other types", async () => {
      const writer = await openWriter(db.url);
      const write = (v) => writer.write([tableRow(database, "again", T, { tags: { id: "a" }, fields: { v } })]);
      await write(1);
      await sql("DROP TABLE again");
      await sql("CREATE TABLE again (id STRING TAG, v INT32 FIELD)");
      expect(reasons(await write(2))).toEqual([]);
      expect(await cells("SELECT v FROM again")).toEqual(["2"]);
    });

    test("two gateways that race to create a table with different types both store their rows", async () => {
      const writers = [await openWriter(db.url), await openWriter(db.url)];
      const write = (writer, index) =>
        writer.write([
          tableRow(database, "race", T + index, { fields: { v: 1 }, types: { v: ["TEXT", "BOOLEAN"][index] } }),
        ]);
      const results = await Promise.all(writers.map(write));
      expect(results.flatMap(reasons)).toEqual([]);
      await Promise.all(writers.map(write));
      expect(await cells("SELECT v FROM race")).toBeOneOf([
        ["1", "1"],
        ["true", "true"],
      ]);
    });

    test("creates a missing database, also after it is dropped, and rejects one that cannot exist", async () => {
      const writer = await openWriter(db.url);
      const made = uniqueName();
      for (const v of [1, 2]) {
        const result = await writer.write(
          ["not.legal", made].slice(v - 1).map((name) => tableRow(name, "t", T, { fields: { v } })),
        );
        expect(reasons(result)).toEqual(v === 1 ? [expect.stringMatching(/^name: .*database name/)] : []);
        expect(await db.tableSql("SELECT v FROM t", { database: made })).toEqual([{ v: `${v}.0` }]);
        await db.tableSql(`DROP DATABASE ${made}`);
      }
    });

    test("rows that are past the TTL are rejected alone", async () => {
      const writer = await openWriter(db.url);
      await sql("CREATE TABLE brief (id STRING TAG, v DOUBLE FIELD) WITH (ttl=3600000)");
      const at = (id, time) => tableRow(database, "brief", time, { tags: { id }, fields: { v: 1 } });
      expect(reasons(await writer.write([at("a", Date.now()), at("b", 1), at("b", Date.now())]))).toEqual([
        expect.stringContaining("TTL"),
      ]);
      expect(await cells("SELECT id FROM brief ORDER BY id")).toEqual(["a", "b"]);
    });
  },
);
