import { describe, expect, test } from "bun:test";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { createAuthority } from "../../scripts/shared/certificates.ts";
import { startLink } from "../../scripts/shared/link.ts";
import { account } from "../core/access/support.ts";
import { row, startGateway, TestGateway } from "../support/gateway.ts";
import { lacksTables, sharedIotdb, uniquePath } from "../support/iotdb.ts";
import { eventually, freePort, lacks, lacksIotdb, mustRun, uniqueName } from "../support/tools.ts";

const hasNoTables = await lacksTables();
const ANONYMOUS = { username: undefined, password: undefined };
const [OK, BAD_LOGIN, NOT_AUTHORIZED, UNAVAILABLE] = [0, 0x86, 0x87, 0x88];

/** MQTT 5's reason code for a login. */
function answerTo(gateway, login) {
  return gateway.connect({ protocolVersion: 5, ...login }).then(
    () => OK,
    (error) => error.code ?? error.message,
  );
}

async function reasons(gateway) {
  await gateway.drained();
  return (await gateway.json(["rejects", "list"])).map(({ cause, reason }) => `${cause}: ${reason}`);
}

describe.skipIf(lacksIotdb())("IoTDB accounts", () => {
  async function newUser(iotdb, ...grants) {
    const username = uniqueName("u");
    await iotdb.sql(`CREATE USER ${username} 'first-Passw0rd'`);
    for (const grant of grants) await iotdb.sql(`GRANT ${grant} TO USER ${username}`);
    return { username, password: "first-Passw0rd" };
  }

  test("are checked online, and offline after a crash, with no password on disk or in the log", async () => {
    const iotdb = await sharedIotdb();
    const path = uniquePath();
    const [pump, unseen] = [await newUser(iotdb, `WRITE ON ${path}.own.**`), await newUser(iotdb)];
    const wrong = { ...pump, password: "wrong-Passw0rd" };
    using link = await startLink(iotdb.url);
    await using gateway = await startGateway({ iotdb: link, settings: { gateway_log_level: "debug" } });
    expect(await answerTo(gateway, ANONYMOUS)).toBe(NOT_AUTHORIZED);
    expect(await answerTo(gateway, wrong)).toBe(BAD_LOGIN);
    expect(await answerTo(gateway, pump)).toBe(OK);
    const firstLog = gateway.output;

    link.cut();
    await gateway.restart("kill");
    expect(await answerTo(gateway, wrong)).toBe(BAD_LOGIN);
    expect(await answerTo(gateway, unseen)).toBe(UNAVAILABLE);
    await gateway.publish("t", row(`${path}.own.d`, 1, { v: 1 }), pump);
    await gateway.publish("t", row(`${path}.other.d`, 1, { v: 1 }), pump);
    const files = readdirSync(gateway.dataDir, { recursive: true, withFileTypes: true }).filter((one) => one.isFile());
    const stored = files.map(({ parentPath, name }) => readFileSync(join(parentPath, name), "latin1")).join();
    expect(stored).toContain(pump.username);
    expect(stored + firstLog + gateway.output).not.toContain("Passw0rd");

    await link.restore();
    await gateway.restart();
    expect(await reasons(gateway)).toEqual([
      expect.stringMatching(/^permission: .*\.other\.d\.v; grant it WRITE_DATA/),
    ]);
    expect(Object.keys(await iotdb.seriesUnder(path))).toEqual(["own.d.v"]);

    await iotdb.sql(`GRANT WRITE ON ${path}.other.** TO USER ${pump.username}`);
    await gateway.cli(["rejects", "replay"]);
    expect(await reasons(gateway)).toEqual([]);
    expect(await iotdb.countPoints(`${path}.**`)).toBe(2);
  });

  test("a changed password and a dropped user stop working when the link is back", async () => {
    const iotdb = await sharedIotdb();
    const logins = [await newUser(iotdb), await newUser(iotdb), await newUser(iotdb)];
    using link = await startLink(iotdb.url);
    await using gateway = await startGateway({ iotdb: link });
    const clients = await Promise.all(logins.map((login) => gateway.connect(login)));
    const answers = () => Promise.all(logins.map((login) => answerTo(gateway, login)));

    link.cut();
    await iotdb.sql(`ALTER USER ${logins[0].username} SET PASSWORD 'second-Passw0rd'`);
    await iotdb.sql(`DROP USER ${logins[1].username}`);
    expect(await answers()).toEqual([OK, OK, OK]);
    await link.restore();
    await eventually(() => !clients[0].connected && !clients[1].connected);
    expect(clients[2].connected).toBe(true);
    expect(await answers()).toEqual([BAD_LOGIN, BAD_LOGIN, OK]);
    expect(await answerTo(gateway, { ...logins[0], password: "second-Passw0rd" })).toBe(OK);
  });

  test("300 devices that share an account cause only a few logins to IoTDB", async () => {
    const iotdb = await sharedIotdb();
    const fleet = await newUser(iotdb);
    using link = await startLink(iotdb.url);
    await using gateway = await startGateway({ iotdb: link });
    const answers = await Promise.all(Array.from({ length: 300 }, () => answerTo(gateway, fleet)));
    expect(new Set(answers)).toEqual(new Set([OK]));
    expect(link.connections).toBeLessThan(30);
  });

  test.skipIf(hasNoTables)("paths and tables are refused to those who may not write them", async () => {
    const iotdb = await sharedIotdb();
    const [path, database] = [uniquePath(), uniqueName("db")];
    const pump = await newUser(iotdb, "WRITE ON root.**");
    const ann = { username: "ann", password: "pw" };
    await using gateway = await startGateway({
      iotdb,
      files: {
        "conf/passwd": account("ann", "pw"),
        "conf/rights": `path ${path}.guest\nuser *\npath ${path}.%u\ntable ${database}.%u\n`,
      },
      settings: {
        gateway_allow_anonymous: true,
        gateway_password_file: "passwd",
        gateway_rights_file: "rights",
        "gateway_route.tables.topic": "tables/{name}",
        "gateway_route.tables.formatter": "auto",
        "gateway_route.tables.database": database,
        "gateway_route.tables.table": "{name}",
      },
    });
    await gateway.publish("t", row(`${path}.guest.d`, 1, { v: 1 }), ANONYMOUS);
    await gateway.publish("t", row(`${path}.ann.d`, 1, { guest: 1 }), ANONYMOUS);
    await gateway.publish("t", row(`${path}.ann.d`, 1, { v: 1 }), ann);
    await gateway.publish("tables/ann", { v: 1 }, ann);
    await gateway.publish("tables/bob", { v: 2 }, ann);
    await gateway.publish("tables/ann", { v: 3 }, pump);
    expect(await reasons(gateway)).toEqual([
      expect.stringContaining(`permission: an anonymous client has no permission to write ${path}.ann.d.guest`),
      expect.stringContaining(`permission: the local user "ann" has no permission to write ${database}.bob`),
      expect.stringContaining(`"${pump.username}" has no permission to write ${database}.ann; grant it INSERT`),
    ]);
    expect(Object.keys(await iotdb.seriesUnder(path)).sort()).toEqual(["ann.d.v", "guest.d.v"]);
    expect(await iotdb.tableSql("SELECT v FROM ann", { database })).toEqual([{ v: "1.0" }]);
    await iotdb.tableSql(`DROP DATABASE ${database}`);
  });

  test("a forbidden topic is neither stored nor delivered", async () => {
    const iotdb = await sharedIotdb();
    const path = uniquePath();
    await using gateway = await startGateway({
      iotdb,
      files: { "conf/acl": "topic read #\ntopic deny dev/b/secret\npattern write dev/%c/#\n" },
      settings: { gateway_allow_anonymous: true, gateway_acl_file: "acl" },
    });
    const display = await gateway.connect(ANONYMOUS);
    await display.subscribeAsync("#");
    await expect(display.subscribeAsync("dev/b/secret")).rejects.toThrow();
    const send = (topic, time, options) =>
      gateway.publish(topic, row(`${path}.d`, time, { v: 1 }), { clientId: "b", ...options });
    await send("dev/a/x", 1);
    await expect(send("dev/a/x", 2, { protocolVersion: 5 })).rejects.toThrow("Not authorized");
    await send("dev/b/secret", 3);
    await send("dev/b/x", 4);
    await eventually(() => display.received.length > 0);
    expect(display.received.map(({ topic }) => topic)).toEqual(["dev/b/x"]);
    expect(await reasons(gateway)).toEqual([expect.stringMatching(/^permission: /)]);
    expect((await iotdb.seriesUnder(path))["d.v"].points.map(([time]) => time)).toEqual([3, 4]);
  });
});

describe("local accounts", () => {
  test.skipIf(lacks("mosquitto_passwd"))(
    "mosquitto_passwd's files work, and SIGHUP loads a changed file only if it is valid",
    async () => {
      await using gateway = new TestGateway({ settings: { gateway_password_file: "passwd" } });
      const file = gateway.write("conf/passwd", "");
      const add = (user, password, ...options) => mustRun(["mosquitto_passwd", ...options, "-b", file, user, password]);
      const [ann, bob, eve] = ["ann", "bob", "eve"].map((username) => ({ username, password: `pä:ss ${username}` }));
      await add("ann", ann.password);
      await add("bob", bob.password, "-H", "sha512");
      await gateway.start();
      const [kept, removed] = [await gateway.connect(ann), await gateway.connect(bob)];
      expect(await answerTo(gateway, { ...ann, password: bob.password })).toBe(BAD_LOGIN);

      await add("ann", ann.password);
      await add("eve", eve.password);
      await mustRun(["mosquitto_passwd", "-D", file, "bob"]);
      gateway.signal("SIGHUP");
      await eventually(() => !removed.connected);
      expect(await answerTo(gateway, eve)).toBe(OK);

      gateway.write("conf/passwd", "# by hand\nann:hunter2\n");
      gateway.signal("SIGHUP");
      await gateway.logged(/old state stays: .*passwd:2: "ann" has a password that is not hashed/);
      expect([await answerTo(gateway, eve), kept.connected]).toEqual([OK, true]);
      expect(gateway.output).not.toContain("hunter2");
      await gateway.stop();
      expect((await gateway.cli([])).code).toBe(78);
    },
  );

  test.skipIf(lacks("openssl"))("a certificate's name is the user that the topic rules see", async () => {
    const authority = await createAuthority();
    const [server, pump, port] = [await authority.issue("localhost"), await authority.issue("pump7"), freePort()];
    await using gateway = await startGateway({
      files: { "conf/acl": "pattern dev/%u\n" },
      settings: {
        gateway_acl_file: "acl",
        gateway_tls_port: port,
        gateway_tls_cert: server.cert,
        gateway_tls_key: server.key,
        gateway_tls_client_ca: authority.cert,
        gateway_tls_name_as_user: true,
      },
    });
    const tls = { url: `mqtts://localhost:${port}`, ca: readFileSync(authority.cert), protocolVersion: 5 };
    await expect(gateway.connect(tls)).rejects.toThrow();
    const client = await gateway.connect({ ...tls, cert: readFileSync(pump.cert), key: readFileSync(pump.key) });
    await client.publishAsync("dev/pump7", "1", { qos: 1 });
    await expect(client.publishAsync("dev/root", "1", { qos: 1 })).rejects.toThrow("Not authorized");
  });
});
