import { beforeAll, describe, expect, test } from "bun:test";
import { diagnose } from "../../../src/core/iotdb/diagnose.ts";
import { createIotdb } from "../../../src/core/iotdb/iotdb.ts";
import { lacksTables, sharedIotdb, uniquePath } from "../../support/iotdb.ts";
import { freePort, lacksIotdb, tempFolder, uniqueName } from "../../support/tools.ts";
import { COMPRESSION_OFF_AND_ON, contextFor, outageOf, reasons, row, T, useFixtures } from "./support.ts";

const db = lacksIotdb() ? undefined : await sharedIotdb();
const hasNoTables = await lacksTables();

describe.skipIf(!db)("accounts on a real IoTDB", () => {
  const { openWriter } = useFixtures();
  beforeAll(async () => {
    await db.sql(`CREATE TIMESERIES ${uniquePath()}.v INT32`);
  });

  async function account(...grants) {
    const name = uniqueName("u");
    await db.sql(`CREATE USER ${name} 'passw0rd'`);
    for (const grant of grants) await db.sql(`GRANT ${grant} TO USER ${name}`);
    return { name, settings: { gateway_iotdb_username: name, gateway_iotdb_password: "passw0rd" } };
  }

  test.each(COMPRESSION_OFF_AND_ON)(
    "%s, an account that may only write data has only new series rejected",
    async (_, mode) => {
      const d = uniquePath();
      await db.sql(`CREATE TIMESERIES ${d}.n INT32`);
      await db.sql(`CREATE TIMESERIES ${d}.s TEXT`);
      const writer = await openWriter(db.url, { ...mode, ...(await account(`WRITE_DATA ON ${d}.**`)).settings });
      const result = await writer.write([row(d, T, { n: "1e3", s: "1.50", extra: 1 })]);
      expect(reasons(result)).toEqual([expect.stringMatching(/^permission: .*\.extra; grant it WRITE_SCHEMA/)]);
      expect(await db.seriesUnder(d)).toEqual({
        n: { type: "INT32", points: [[T, "1000"]] },
        s: { type: "TEXT", points: [[T, "1.50"]] },
      });
      expect(await writer.canReadBack(result.readBackPoints)).toBe(true);
      expect(await writer.ping()).toEqual({ nodesDown: [] });
    },
  );

  test.each(COMPRESSION_OFF_AND_ON)(
    "%s, forbidden devices are rejected until the right is granted",
    async (_, mode) => {
      const d = uniquePath();
      const { name, settings } = await account(`WRITE ON ${d}.open.**`);
      const writer = await openWriter(db.url, { ...mode, ...settings });
      const rows = () => ["shut.a", "open.a", "shut.b", "open.b"].map((device) => row(`${d}.${device}`, T, { v: 1 }));
      expect(reasons(await writer.write(rows()))).toEqual(
        ["a", "b"].map((device) =>
          expect.stringContaining(`${name}, has no permission to write ${d}.shut.${device}.v; grant it WRITE_DATA`),
        ),
      );
      expect(Object.keys(await db.seriesUnder(d)).sort()).toEqual(["open.a.v", "open.b.v"]);
      await db.sql(`GRANT WRITE ON ${d}.** TO USER ${name}`);
      expect(await writer.write(rows())).toMatchObject({ problems: [], rows: 4 });
    },
  );

  test("an account that may write nowhere is an outage", async () => {
    const writer = await openWriter(db.url, (await account()).settings);
    expect(await outageOf(writer.write([row(uniquePath(), T, { v: 1 })]))).toMatch(/^rights: .*GRANT WRITE/);
  });

  test("a wrong password is an outage that a corrected password file ends", async () => {
    const file = `${tempFolder("password")}/password`;
    await Bun.write(file, "wrong-secret\n");
    const iotdb = await createIotdb(contextFor(db.url, { gateway_iotdb_password_file: file }));
    const outage = await outageOf(iotdb.openWriter());
    expect(outage).toMatch(/^login: .*gateway_iotdb_password/);
    expect(outage).not.toContain("wrong-secret");
    await Bun.write(file, "\ufeffroot\r\n");
    (await iotdb.openWriter()).close();
  });

  test("checks logins, and reads rights that are held directly or through a role", async () => {
    const iotdb = await createIotdb(contextFor(db.url));
    const { name, settings } = await account("WRITE_DATA ON root.a.**", "READ ON root.b.**");
    const role = uniqueName("r");
    await db.sql(`CREATE ROLE ${role}`);
    await db.sql(`GRANT WRITE ON root.c.d.s TO ROLE ${role}`);
    await db.sql(`GRANT ROLE ${role} TO ${name}`);
    const rights = { paths: ["root.a.**", "root.c.d.s"], tables: [] };
    expect(await iotdb.checkLogin(name, "passw0rd")).toEqual(rights);
    expect(await iotdb.rightsOf(name)).toEqual(rights);
    expect(await iotdb.checkLogin("root", "root")).toEqual({ paths: ["root.**"], tables: hasNoTables ? [] : ["*.*"] });
    expect(await iotdb.checkLogin(name, "wrong")).toBeUndefined();
    expect(await iotdb.checkLogin("nobody_here", "wrong")).toBeUndefined();
    expect(await iotdb.rightsOf("root` --")).toBe("gone");
    expect(await (await createIotdb(contextFor(db.url, settings))).rightsOf("root")).toBe("unknown");
  });

  test("the grants that the check prints work on this server, and leave nothing lacking", async () => {
    const { settings } = await account("WRITE_DATA ON root.a.**");
    const database = uniqueName();
    const printedGrants = async () =>
      (await diagnose(contextFor(db.url, settings))).flatMap(
        ({ text, remedy = text }) => /GRANT .*/.exec(remedy) ?? [],
      );
    const grants = await printedGrants();
    expect(grants.length).toBeGreaterThanOrEqual(4);
    for (const grant of grants)
      await (grant.includes("<name>") ? db.tableSql(grant.replace("<name>", database)) : db.sql(grant));
    expect(await printedGrants()).toEqual([]);
  });

  test("diagnosis tells the causes apart, each with its remedy", async () => {
    const faults = async (settings, url = db.url) =>
      (await diagnose(contextFor(url, settings)))
        .filter(({ ok }) => !ok)
        .map(({ text, remedy }) => `${text} → ${remedy}`)
        .join("\n");
    expect(await faults({})).toBe("");
    expect(await faults({}, `127.0.0.1:${freePort()}`)).toMatch(/connection refused\. → Check that it is running/);
    expect(await faults({ gateway_iotdb_password: "wrong" })).toMatch(
      /refused the login.* → Check gateway_iotdb_username/,
    );
    expect(await faults((await account()).settings)).toMatch(
      /no permission to write anywhere.* → As root, run: GRANT WRITE ON/,
    );
    expect(await faults((await account("WRITE_DATA ON root.a.**")).settings)).toMatch(
      /create series.* → .*GRANT WRITE_SCHEMA ON root\.a\.\*\*/,
    );
    expect(await faults({ dn_rpc_thrift_compression_enable: true })).toMatch(
      /binary protocol\. → Set dn_rpc_thrift_compression_enable=false/,
    );
    expect(await faults({ enable_thrift_ssl: true, gateway_iotdb_timeout: "2s" })).toMatch(
      /does not speak TLS\. → Set enable_thrift_ssl=false/,
    );
  });
});
