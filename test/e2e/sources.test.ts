import { describe, expect, test } from "bun:test";
import { randomBytes } from "node:crypto";
import { readFileSync } from "node:fs";
import { chromium } from "playwright-core";
import { createAuthority } from "../../scripts/shared/certificates.ts";
import { startLink } from "../../scripts/shared/link.ts";
import { aedes, mosquitto } from "../support/brokers.ts";
import { row, startGateway, TestGateway } from "../support/gateway.ts";
import { sharedIotdb, uniquePath } from "../support/iotdb.ts";
import { eventually, freePort, lacks, lacksIotdb, mustRun, ROOT, tempFolder } from "../support/tools.ts";

const cannotRun = lacks("mosquitto", "mosquitto_passwd", "openssl", "promtool", "chromium") || lacksIotdb();

/** The settings of a gateway that has one source, named plant, and no listener. */
function reading(url, options = {}, name = "plant") {
  const all = Object.entries({ url, topics: "plant/#", ...options });
  return {
    mqtt_port: "off",
    ...Object.fromEntries(all.map(([key, value]) => [`gateway_source.${name}.${key}`, value])),
  };
}

/** Waits until the first source passes the test, and returns its stats. */
function sourceWhen(gateway, isReady) {
  return eventually(async () => {
    const [source] = (await gateway.snapshot()).sources;
    if (isReady(source)) return source;
    throw new Error(`${JSON.stringify(source)}\n${gateway.output}`);
  });
}

const subscribed = (gateway) =>
  sourceWhen(gateway, (source) => source.subscriptions.every(({ state }) => state !== "pending"));
const problem = async (gateway, kind) =>
  (await sourceWhen(gateway, ({ problems }) => problems.some((one) => one.kind === kind))).problems.find(
    (one) => one.kind === kind,
  );

/** Publishes rows with the times 1 to `count`, with a fault in each quarter. `noise` keeps them from compressing. */
async function publishRows(broker, device, count, { qos = 1, noise = 0, prepareFault } = {}) {
  const client = await broker.connect();
  for (let first = 1; first <= count; first += count / 4) {
    const causeFault = await prepareFault?.();
    const sends = Array.from({ length: count / 4 }, (_, index) => {
      const payload = {
        ...JSON.parse(row(device, first + index, { v: index })),
        noise: randomBytes(noise).toString("base64"),
      };
      return client.publishAsync("plant/rows", JSON.stringify(payload), { qos });
    });
    await Promise.all([...sends, causeFault?.()]);
  }
}

async function expectRows(iotdb, device, count) {
  await eventually(async () => (await iotdb.countPoints(`${device}.v`)) === count, {
    what: `${count} rows`,
    interval: 200,
  });
}

/** Slows the link, and returns a function that causes the fault once new messages are on their way. */
async function inMidStream(gateway, link, fault) {
  link.throttle(200_000);
  const before = (await gateway.snapshot()).sources[0].messages;
  return async () => {
    await sourceWhen(gateway, ({ messages }) => messages > before);
    await fault();
    await link.restore();
  };
}

const isReceiving = (gateway) => sourceWhen(gateway, ({ messages }) => messages > 0);

describe.skipIf(cannotRun).each([
  ["Mosquitto", mosquitto, "5"],
  ["Aedes", aedes, "3.1.1"],
])("reading from %s", (_name, createBroker, protocol) => {
  test("no message is lost when the gateway is killed, or the link is cut", async () => {
    const [iotdb, device] = [await sharedIotdb(), uniquePath("source")];
    await using broker = await createBroker().start();
    using link = await startLink(`127.0.0.1:${broker.port}`);
    await using gateway = await startGateway({ iotdb, settings: reading(`mqtt://${link.url}`, { keep_alive: "1s" }) });
    expect(await subscribed(gateway)).toMatchObject({ protocol, problems: [] });

    const faults = [
      () => gateway.restart("kill"),
      () => link.cut(),
      () => link.blackHole(),
      () => gateway.restart("kill"),
    ];
    await publishRows(broker, device, 2000, { prepareFault: () => inMidStream(gateway, link, faults.shift()) });
    await expectRows(iotdb, device, 2000);
    expect((await gateway.drained()).messages).toMatchObject({ rejected: 0, dropped: 0 });
  });

  test("a full queue holds the broker back, and loses nothing", async () => {
    const [iotdb, device] = [await sharedIotdb(), uniquePath("source")];
    await using broker = await createBroker().start();
    using uplink = await startLink(iotdb.url);
    uplink.cut();
    const settings = { ...reading(broker.url, { keep_alive: "1s" }), gateway_queue_max_size: "128KiB" };
    await using gateway = await startGateway({ iotdb: uplink, settings });
    await subscribed(gateway);

    await publishRows(broker, device, 1000, { noise: 400 });
    await eventually(async () => (await gateway.snapshot()).queue.blocked);
    // Longer than the keep-alive allows either side to be silent.
    await Bun.sleep(2000);
    const [source] = (await gateway.snapshot()).sources;
    expect([source.state, source.connects, source.messages < 1000]).toEqual(["connected", 1, true]);

    await uplink.restore();
    await expectRows(iotdb, device, 1000);
  });

  test("retained messages are stored once, and changed topics take effect on the same session", async () => {
    await using broker = await createBroker().start();
    await broker.publish("plant/old", "1", { retain: true });
    await using gateway = await startGateway({ settings: reading(broker.url) });
    /** A message of its own shows that all before it have arrived. */
    const queuedAfter = async (topic) => {
      await subscribed(gateway);
      await broker.publish(topic, "mark");
      await eventually(async () => (await gateway.json(["topics"])).some((seen) => seen.topic === topic));
      return (await gateway.snapshot()).messages.queued;
    };
    await subscribed(gateway);
    await broker.publish("plant/live", "2", { retain: true });
    await broker.publish("plant/live", "2", { retain: true });
    expect(await queuedAfter("plant/mark1")).toBe(4);

    await gateway.stop();
    const client = await broker.connect();
    for (let count = 0; count < 1000; count++) await client.publishAsync("plant/away", "3", { qos: 1, retain: true });
    await gateway.start();
    expect(await queuedAfter("plant/mark2")).toBe(1005);

    gateway.configure(reading(broker.url, { topics: "meters/+" }));
    gateway.signal("SIGHUP");
    await sourceWhen(gateway, ({ subscriptions: [first] }) => first.filter === "meters/+");
    expect(await queuedAfter("meters/mark3")).toBe(1006);
    await broker.publish("plant/removed", "4");
    expect(await queuedAfter("meters/mark4")).toBe(1007);
    expect((await subscribed(gateway)).connects).toBe(1);

    await gateway.stop();
    gateway.configure(reading(broker.url, { topics: "pumps/#" }));
    await gateway.start();
    expect(await queuedAfter("pumps/mark5")).toBe(1008);
    await broker.publish("meters/removed", "5");
    expect(await queuedAfter("pumps/mark6")).toBe(1009);
  });

  test("a message that is too large, or cannot be parsed, becomes a reject, and the next one is stored", async () => {
    const [iotdb, device] = [await sharedIotdb(), uniquePath("source")];
    await using broker = await createBroker().start();
    await using gateway = await startGateway({ iotdb, settings: reading(broker.url) });
    await subscribed(gateway);
    await broker.publish("plant/camera", Buffer.alloc(3_000_000));
    await broker.publish("plant/broken", '{"device":');
    await broker.publish("plant/rows", row(device, 1, { v: 1 }));
    await expectRows(iotdb, device, 1);
    await gateway.drained();
    expect(await gateway.json(["rejects", "list"])).toMatchObject([
      {
        topic: "plant/camera",
        clientId: "plant",
        cause: "limit",
        reason: expect.stringContaining("mqtt_max_message_size"),
      },
      { topic: "plant/broken", cause: "payload" },
    ]);
    expect((await subscribed(gateway)).connects).toBe(1);
  });

  test("it starts while the broker is down, and reports a session that the broker has lost", async () => {
    await using broker = createBroker();
    await using gateway = await startGateway({ settings: reading(broker.url) });
    expect((await problem(gateway, "connection")).text).toMatch(/^Cannot connect to .*: connection refused\.$/);
    await broker.start();
    expect((await subscribed(gateway)).problems).toEqual([]);

    await broker.service.kill();
    await broker.start();
    await problem(gateway, "lost_session");
    await subscribed(gateway);
    await broker.publish("plant/a", "1");
    await isReceiving(gateway);
  });

  test("two gateways with one client id are noticed", async () => {
    await using broker = await createBroker().start();
    await using first = await startGateway({ settings: reading(broker.url, { client_id: "copied" }) });
    await using _second = await startGateway({ settings: reading(broker.url, { client_id: "copied" }) });
    expect((await problem(first, "client_id")).text).toContain('"copied"');
  });
});

describe.skipIf(cannotRun)("with Mosquitto", () => {
  test("QoS 2 queues each message once, though the gateway is killed", async () => {
    // Mosquitto would drop the publisher for having more than 20 QoS 2 messages in flight.
    await using broker = await mosquitto("max_inflight_messages 1000").start();
    using link = await startLink(`127.0.0.1:${broker.port}`);
    await using gateway = await startGateway({ settings: reading(`mqtt://${link.url}`, { qos: 2 }) });
    await subscribed(gateway);
    const prepareFault = () => inMidStream(gateway, link, () => gateway.restart("kill"));
    await publishRows(broker, "root.unused", 2000, { qos: 2, prepareFault });
    await broker.publish("plant/last", "1", { qos: 2 });
    await eventually(async () => (await gateway.json(["topics"])).some(({ topic }) => topic === "plant/last"));
    await eventually(async () => (await gateway.snapshot()).messages.queued >= 2001);
    expect((await gateway.snapshot()).messages.queued).toBe(2001);
  });

  test("the manual's settings keep messages at QoS 0, through a restart of the broker", async () => {
    const [, advised] = /```conf\n(.*?)```/s.exec(readFileSync(`${ROOT}/docs/sources.md`, "utf8"));
    await using broker = await mosquitto(`persistence_location ${tempFolder()}/\n${advised}`).start();
    await using gateway = await startGateway({ settings: reading(broker.url) });
    await subscribed(gateway);
    await gateway.stop();
    for (const _half of [1, 2]) {
      const client = await broker.connect();
      for (let count = 0; count < 1000; count++) client.publish("plant/a", String(count), { qos: 0 });
      await client.publishAsync("other", "shows that Mosquitto has read the rest", { qos: 1 });
      await broker.service.stop();
      await broker.start();
    }
    await gateway.start();
    expect((await sourceWhen(gateway, ({ messages }) => messages === 2000)).problems).toEqual([]);
  });

  test("it reads over TLS with a client certificate, and over both kinds of WebSocket", async () => {
    const authority = await createAuthority("Plant");
    const [server, client] = [await authority.issue("broker"), await authority.issue("gateway")];
    const [tls, ws, wss] = [freePort(), freePort(), freePort()];
    const secure = `cafile ${authority.cert}\ncertfile ${server.cert}\nkeyfile ${server.key}\nrequire_certificate true`;
    const webSocket = (port) => `listener ${port} 127.0.0.1\nprotocol websockets\nsocket_domain ipv4`;
    await using broker = await mosquitto(
      `listener ${tls} 127.0.0.1\n${secure}\n${webSocket(ws)}\n${webSocket(wss)}\n${secure}`,
    ).start();
    const login = { ca: authority.cert, ...client };
    const settings = {
      ...reading(`mqtts://localhost:${tls}`, login, "tls"),
      ...reading(`ws://127.0.0.1:${ws}/mqtt`, {}, "ws"),
      ...reading(`wss://localhost:${wss}/mqtt`, login, "wss"),
      ...reading(`mqtts://localhost:${tls}`, { ca: authority.cert }, "no_certificate"),
      ...reading(`mqtts://localhost:${tls}`, client, "no_ca"),
      ...reading(`mqtt://localhost:${tls}`, {}, "no_tls"),
    };
    await using gateway = await startGateway({ settings });
    const sources = async () => (await gateway.snapshot()).sources;
    await eventually(async () =>
      (await sources()).every((one) => one.problems[0] || one.subscriptions[0].state === "granted"),
    );
    await broker.publish("plant/large", randomBytes(300_000));
    await eventually(async () => (await gateway.snapshot()).messages.received === 3);
    expect((await sources()).map(({ messages, problems }) => problems[0]?.remedy ?? messages)).toEqual([
      1,
      1,
      1,
      expect.stringContaining("gateway_source.no_certificate.cert"),
      expect.stringContaining("gateway_source.no_ca.ca"),
      expect.stringContaining("Check the scheme"),
    ]);
  });

  test("a wrong password and a downgraded subscription show in check, status, the page and the metrics", async () => {
    const passwords = `${tempFolder()}/passwords`;
    await mustRun(["mosquitto_passwd", "-c", "-b", passwords, "reader", "s3cret-pw"]);
    await using broker = await mosquitto(`max_qos 0\npassword_file ${passwords}`).start();
    const login = { username: "reader", password: "s3cret-pw" };
    const env = { MQTT_IOTDB_GATEWAY_SOURCE__PLANT__USERNAME: login.username };
    const settings = reading(broker.url, { password_file: "password", topics: "$share/gateways/plant/#" });
    await using gateway = new TestGateway({
      iotdb: await sharedIotdb(),
      env,
      settings,
      files: { "conf/password": "wrong-pw\n" },
    });
    const check = async () =>
      (await gateway.json(["check", "--connect"])).findings.filter(({ text }) => text.startsWith("Source"));
    expect(await check()).toMatchObject([
      { level: "failed", remedy: expect.stringContaining("gateway_source.plant.username") },
    ]);

    await gateway.start();
    await problem(gateway, "connection");
    expect((await gateway.cli(["status"])).stdout).toContain("No, the source plant is not connected.");
    const metrics = async () => (await fetch(`${gateway.httpUrl}/metrics`)).text();
    expect(await metrics()).toContain('mqtt_iotdb_source_up{source="plant"} 0');

    gateway.write("conf/password", "s3cret-pw\r\n");
    await problem(gateway, "subscription");
    expect(await check()).toMatchObject([
      { level: "ok" },
      { level: "warning", text: expect.stringContaining("to QoS 0") },
    ]);
    expect((await gateway.cli(["status"])).stdout).toContain("from QoS 1 to QoS 0");
    expect(await metrics()).toContain('mqtt_iotdb_source_problem{source="plant",kind="subscription"} 1');
    await mustRun(["promtool", "check", "metrics"], { input: await metrics() });
    await broker.publish("plant/a", "1", { qos: 0, ...login });
    expect((await isReceiving(gateway)).connects).toBe(1);

    await using browser = await chromium.launch({ executablePath: Bun.which("chromium") });
    const page = await browser.newPage();
    await page.goto(`${gateway.httpUrl}/#clients`);
    await page.locator("#sources").getByText("$share/gateways/plant/# (downgraded)").waitFor();
    await page.getByText("Source plant: a subscription is not as asked").waitFor();
    expect(gateway.output).not.toMatch(/s3cret-pw|wrong-pw/);
  });

  test("its rows are written with the rights that gateway_rights_file gives its name", async () => {
    const [iotdb, path] = [await sharedIotdb(), uniquePath("source")];
    await using broker = await mosquitto().start();
    const files = { "conf/rights": `user plant\npath ${path}.allowed\n` };
    await using gateway = await startGateway({
      iotdb,
      files,
      settings: { ...reading(broker.url), gateway_rights_file: "rights" },
    });
    await subscribed(gateway);
    for (const name of ["other", "allowed"]) await broker.publish("plant/rows", row(`${path}.${name}`, 1, { v: 1 }));
    await expectRows(iotdb, `${path}.allowed`, 1);
    await gateway.drained();
    expect(Object.keys(await iotdb.seriesUnder(path))).toEqual(["allowed.v"]);
    expect(await gateway.json(["rejects", "list"])).toMatchObject([{ cause: "permission", username: "plant" }]);
  });
});

test("a subscription that Aedes refuses is reported, and the others work", async () => {
  await using broker = await aedes().start();
  await using gateway = await startGateway({ settings: reading(broker.url, { topics: "forbidden/#,plant/#" }) });
  expect((await subscribed(gateway)).subscriptions.map(({ state }) => state)).toEqual(["refused", "granted"]);
  expect((await gateway.cli(["status"])).stdout).toContain('refuses the subscription to "forbidden/#"');
  await broker.publish("plant/a", "1");
  await isReceiving(gateway);
});

test.skipIf(lacks("openssl"))("mqtt_port=off leaves a broker with TLS alone", async () => {
  const authority = await createAuthority("Plant");
  const [{ cert, key }, port] = [await authority.issue("gateway"), freePort()];
  const tls = { gateway_tls_port: port, gateway_tls_cert: cert, gateway_tls_key: key };
  await using gateway = await startGateway({ settings: { mqtt_port: "off", ...tls } });
  await gateway.publish("a", "1", { url: `mqtts://localhost:${port}`, ca: readFileSync(authority.cert) });
  expect(gateway.output.match(/Listening on \S+/g)).toEqual([`Listening on mqtts://127.0.0.1:${port}`]);
});

test("a source that leads back to the gateway is refused, also through a proxy", async () => {
  const port = freePort();
  const own = (url) => ({ ...reading(url, { username: "root", password: "root" }), mqtt_port: port });
  const { code, stderr } = await new TestGateway({ settings: own(`mqtt://localhost:${port}`) }).cli(["run"]);
  expect([code, stderr]).toEqual([78, expect.stringContaining("is this gateway itself")]);

  using proxy = await startLink(`127.0.0.1:${port}`);
  await using gateway = await startGateway({ settings: own(`mqtt://${proxy.url}`) });
  expect((await problem(gateway, "connection")).text).toContain("is this gateway itself");
  await gateway.publish("plant/a", "1");
  expect((await gateway.snapshot()).messages.received).toBe(1);
});
