import { expect, test } from "bun:test";
import fc from "fast-check";
import { generate } from "mqtt-packet";
import { connect, publish, startRig, subscribe } from "./rig.ts";

test.each([
  ["a second CONNECT", connect("again", { protocolVersion: 5 }), 0x82, "protocol_error"],
  ["a wildcard in a topic", publish("a/+", ""), 0x90, "protocol_error"],
  ["a topic that is not UTF-8", Buffer.of(0x30, 4, 0, 1, 0xe9, 0), 0x81, "malformed_packet"],
  ["an alias that was never set", publish("", "", 0, { properties: { topicAlias: 1 } }), 0x82, "protocol_error"],
  ["a NUL in a property", publish("t", "", 0, { properties: { contentType: "a\0" } }), 0x81, "malformed_packet"],
  ["alias 0", publish("t", "", 0, { properties: { topicAlias: 0 } }), 0x94, "protocol_error"],
  ["a topic that is too deep", publish("a/".repeat(64), ""), 0x90, "topic_levels"],
  ["the header of a huge message", Buffer.of(0x30, 0xff, 0xff, 0x7f), 0x95, "message_size"],
])("%s closes that connection, with a reason", async (_name, packet, reasonCode, kind) => {
  const rig = await startRig();
  const [device, other] = [await rig.connect("device", { version: 5 }), await rig.connect("other")];
  const properties = { reasonString: expect.any(String) };
  expect(await device.send(packet)).toMatchObject([{ cmd: "disconnect", reasonCode, properties }]);
  expect([device.isClosed, other.isClosed, rig.refusals()]).toEqual([true, false, { [kind]: 1 }]);
});

test("damaged packets are refused, and never cause an internal error", async () => {
  const rig = await startRig();
  await rig.subscriber("display", "#", { version: 5, qos: 2, properties: { sessionExpiryInterval: 60 } });
  const properties = { contentType: "text", userProperties: { a: "b", c: "d" }, correlationData: Buffer.of(1) };
  const will = { topic: "will", payload: "gone", qos: 1, retain: true, properties };
  const packets = [
    connect("device", { protocolVersion: 5, will, properties: { topicAliasMaximum: 2, receiveMaximum: 2 } }),
    subscribe("a/#", { properties: { subscriptionIdentifier: 3 } }),
    publish("a/b", "x", 1, { qos: 2, retain: true, properties: { ...properties, topicAlias: 1 } }),
    { cmd: "pubrel", messageId: 1 },
    { cmd: "unsubscribe", messageId: 2, unsubscriptions: ["a/#"] },
  ];
  const stream = Buffer.concat(packets.map((packet) => generate(packet, { protocolVersion: 5 })));
  const damage = fc.array(fc.tuple(fc.nat(stream.length - 1), fc.nat(255)), { minLength: 1, maxLength: 2 });
  for (const changes of fc.sample(damage, { seed: 1883, numRuns: 1500 })) {
    const bytes = Buffer.from(stream);
    for (const [at, value] of changes) bytes[at] = value;
    const device = rig.open(5);
    device.parser.on("error", () => {});
    await device.send(bytes);
    await device.hangUp();
  }
  expect(rig.log.lines.filter((line) => line.startsWith("error"))).toEqual([]);
  expect(rig.broker.stats()).toMatchObject({ connections: 1, subscriptions: 1 });
});

test("a client at the wrong port is named as such in the log", async () => {
  const rig = await startRig();
  await rig.open().send(Buffer.of(0x16, 3, 1));
  await rig.open().send(Buffer.from("GET /mqtt HTTP/1.1"));
  expect(rig.log.lines).toEqual([expect.stringContaining("speaks TLS"), expect.stringContaining("gateway_ws_port")]);
});

test("an unknown MQTT version gets return code 1", async () => {
  const rig = await startRig();
  const packet = generate(connect("device"));
  packet[8] = 6;
  expect(await rig.open().send(packet)).toMatchObject([{ cmd: "connack", returnCode: 1 }]);
});

test("a CONNECT that arrives slowly does not extend the timeout", async () => {
  const rig = await startRig({ gateway_connect_timeout: "10s" });
  const device = rig.open();
  await rig.clock.pass(9000);
  await device.send(Buffer.of(0x10, 100, 0));
  await rig.clock.pass(2000);
  expect([device.isClosed, rig.refusals()]).toEqual([true, { connect_timeout: 1 }]);
});

test("a client is dropped after 1.5 keep-alives of silence, and then no timer runs", async () => {
  const rig = await startRig({ gateway_max_keep_alive: "10s" });
  const [device, noKeepAlive] = [await rig.connect("device", { version: 5 }), await rig.connect("v3")];
  expect(device.connack.properties.serverKeepAlive).toBe(10);
  await rig.clock.pass(14_000);
  await device.send({ cmd: "pingreq" });
  await rig.clock.pass(14_000);
  expect(device.isClosed).toBe(false);
  await rig.clock.pass(2000);
  expect(await device.received()).toMatchObject([{ cmd: "disconnect", reasonCode: 0x8d }]);
  await rig.clock.pass(60_000);
  expect([noKeepAlive.isClosed, rig.clock.timers.size]).toEqual([false, 0]);
});

test("only the same user can take over a client id or its session", async () => {
  const rig = await startRig();
  const first = await rig.connect("pump", { username: "ann", clean: false });
  expect((await rig.connect("pump", { username: "bob" })).connack.returnCode).toBe(2);
  expect(first.isClosed).toBe(false);

  const second = await rig.connect("pump", { username: "ann", clean: false });
  expect([first.isClosed, second.connack.sessionPresent]).toEqual([true, true]);
  await second.hangUp();
  expect((await rig.connect("pump", { username: "bob" })).connack.returnCode).toBe(2);
});

test("the same name in another realm is another user", async () => {
  const rig = await startRig();
  const first = await rig.connect("pump", { username: "ann" });
  rig.realm = "iotdb";
  expect([(await rig.connect("pump", { username: "ann" })).connack.returnCode, first.isClosed]).toEqual([2, false]);
});

test("an id whose owner has no account any more is free, without its session", async () => {
  const rig = await startRig();
  await (await rig.subscriber("pump", "t", { username: "ann", clean: false })).hangUp();
  await (await rig.connect("device")).send(publish("t", "for ann", 1));
  rig.revoked.add("ann");
  const { connack, backlog } = await rig.connect("pump", { username: "bob", clean: false });
  expect([connack.returnCode, connack.sessionPresent, backlog]).toEqual([0, false, []]);
  expect(rig.broker.stats().subscriptions).toBe(0);
});

test("a takeover lets the earlier connection finish sending, but not for ever", async () => {
  const rig = await startRig();
  const [first, second] = [await rig.connect("device"), rig.open()];
  await second.send(connect("device"), publish("t", "second"));
  for (let round = 0; round < 25 && !first.isClosed; round++) {
    await first.send(publish("t", "first"));
    await rig.clock.pass(100);
  }
  expect([first.isClosed, rig.texts()]).toEqual([true, [...Array(20).fill("first"), "second"]]);
});

test("a login that is revoked while it waits to take over is refused", async () => {
  const rig = await startRig();
  await rig.connect("pump", { username: "ann" });
  const second = rig.open();
  await second.send(connect("pump", { username: "ann" }));
  rig.revoked.add("ann");
  rig.accessChanged();
  await rig.clock.pass(100);
  expect(await second.received()).toMatchObject([{ cmd: "connack", returnCode: 3 }]);
});

test("a client id that is not UTF-8 is refused, since it would be read as the same as others", async () => {
  const rig = await startRig();
  const [device, packet] = [rig.open(), generate(connect("K?hler"))];
  packet[packet.indexOf("?")] = 0xfc;
  await device.send(packet);
  expect([device.isClosed, rig.refusals()]).toEqual([true, { malformed_packet: 1 }]);
  expect((await rig.connect("K\ufffdhler")).connack.returnCode).toBe(0);
});

test("empty client ids get ids of their own", async () => {
  const rig = await startRig();
  await rig.connect("");
  const { connack } = await rig.connect("", { version: 5 });
  const [newest, oldest] = rig.broker.clients(10);
  expect([newest.clientId, oldest.protocol]).toEqual([connack.properties.assignedClientIdentifier, "3.1.1"]);
});

test("at the connection limit a new client is refused, but a known one can reconnect", async () => {
  const rig = await startRig({ gateway_max_connections: 1 });
  await rig.connect("one");
  expect((await rig.connect("two")).connack.returnCode).toBe(3);
  expect((await rig.connect("one")).connack.returnCode).toBe(0);
  const silent = Array.from({ length: 300 }, () => rig.open());
  expect([silent[0].isClosed, silent[299].isClosed]).toEqual([false, true]);
});

test("a login that is no longer valid is dropped, and no other", async () => {
  const rig = await startRig();
  const [ann, bob] = [await rig.connect("a", { username: "ann" }), await rig.connect("b", { username: "bob" })];
  rig.revoked.add("bob");
  rig.accessChanged();
  expect([ann.isClosed, bob.isClosed, rig.refusals()]).toEqual([false, true, { login_revoked: 1 }]);
});

test("an MQTT 5 client must respect our Receive Maximum", async () => {
  const rig = await startRig({ gateway_max_inflight: 2 });
  const device = await rig.connect("device", { version: 5 });
  await device.send(...[1, 2, 3].map((id) => publish("t", String(id), id, { qos: 2 })));
  await rig.sync();
  expect([(await device.received()).at(-1).reasonCode, rig.texts()]).toEqual([0x93, ["1", "2"]]);
});

test("recent refused logins are listed once each, newest first, up to a limit", async () => {
  const rig = await startRig();
  rig.revoked.add("eve");
  await rig.connect("pump", { username: "eve", password: "s3cret" });
  await rig.open().send(Buffer.of(0x16, 3, 1));
  await rig.connect("pump", { username: "eve", password: "s3cret" });
  await (await rig.connect("accepted")).send(Buffer.of(0x36, 0));
  const [address, at] = ["192.0.2.7", rig.clock.now()];
  expect(rig.broker.refusedLogins()).toEqual([
    {
      clientId: "pump",
      username: "eve",
      address,
      cause: "wrong_password",
      count: 2,
      at,
      text: expect.stringContaining("passwd"),
    },
    {
      clientId: "",
      username: "",
      address,
      cause: "protocol_error",
      count: 1,
      at,
      text: expect.stringContaining("TLS"),
    },
  ]);

  for (let index = 0; index < 80; index++) await rig.connect(`${index}`.padEnd(5000, "x"), { username: "eve" });
  expect(rig.broker.refusedLogins()).toHaveLength(50);
  expect(JSON.stringify(rig.broker.refusedLogins()).length).toBeLessThan(20_000);
});
