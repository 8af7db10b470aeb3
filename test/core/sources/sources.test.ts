import { describe, expect, spyOn, test } from "bun:test";
import fc from "fast-check";
import { generate } from "mqtt-packet";
import { startLink } from "../../../scripts/shared/link.ts";
import { bunRuntime } from "../../../src/runtime/bun.ts";
import { mosquitto } from "../../support/brokers.ts";
import { eventually, lacks } from "../../support/tools.ts";
import { names, publish } from "../mqtt/rig.ts";
import { sourceSettings, startRig } from "./rig.ts";

const V3_REFUSAL = Buffer.of(0x20, 2, 0, 1);
const retained = (topic, text) => publish(topic, text, 0, { retain: true });
const requested = (packets) =>
  packets.flatMap(({ cmd, subscriptions, unsubscriptions }) =>
    cmd === "subscribe" ? `+${subscriptions[0].topic}` : cmd === "unsubscribe" ? `-${unsubscriptions}` : [],
  );

async function connected(options, connack) {
  const rig = await startRig(options);
  await rig.accept(connack);
  return rig;
}

async function acceptAsMqtt3(rig, connack) {
  await rig.awaitConnect();
  if (rig.connects.at(-1).protocolVersion === 5) await rig.broker.send(V3_REFUSAL);
  const requests = await rig.accept(connack);
  if (!connack?.sessionPresent) return requests;
  await rig.clock.pass(500);
  return await rig.answer(requests);
}

describe("acknowledgements", () => {
  test("wait for the sync, and leave in one write", async () => {
    const rig = await connected();
    const { writes } = rig.broker;
    for (const message of [publish("plant/a", "a", 1), publish("plant/a", "b"), publish("plant/b", "c", 2)])
      expect(await rig.broker.send(message)).toEqual([]);
    await rig.sync();
    expect([names(await rig.broker.received()), rig.broker.writes - writes]).toEqual([["puback 1", "puback 2"], 1]);
    expect(rig.messages()[0].origin).toMatchObject({ topic: "plant/a", username: "plant", realm: "local" });
  });

  test("are sent before a stop, and before a bad packet ends the connection", async () => {
    const rig = await connected();
    await rig.broker.send(publish("plant/a", "a", 1), Buffer.of(0x36, 0));
    await rig.sync();
    expect([names(await rig.broker.received()), rig.problems()]).toEqual([["puback 1", "disconnect"], ["connection"]]);

    await rig.accept({ sessionPresent: true });
    await rig.broker.send(publish("plant/a", "b", 2));
    await rig.stop();
    expect(names(await rig.broker.received())).toEqual(["puback 2", "disconnect"]);
  });

  test.skipIf(lacks("mosquitto")).each([
    ["after the sync, Mosquitto keeps what a power cut loses", false, ["1", "2", "last"]],
    ["before the sync, the same power cut loses messages", true, ["last"]],
  ])("sent %s", async (_name, isEager, stored) => {
    await using broker = await mosquitto().start();
    using link = await startLink(`127.0.0.1:${broker.port}`);
    const { clock, network } = bunRuntime();
    const syncUntil = (rig, isDone) => eventually(() => rig.sync().then(isDone), { interval: 5 });
    const first = await startRig({ url: `mqtt://${link.url}` }, undefined, { clock, network });
    await syncUntil(first, () => first.stats().subscriptions[0].state === "granted");

    const { bytesUp } = link;
    using _eager = isEager ? spyOn(first.intake, "afterSync").mockImplementation(queueMicrotask) : undefined;
    for (const text of ["1", "2"]) await broker.publish("plant/a", text);
    await eventually(() => first.texts().length === 2 && link.bytesUp === bytesUp + (isEager ? 8 : 0));
    await broker.publish("other", "shows that Mosquitto has read what was sent before");
    link.cut();

    const second = await startRig({ url: broker.url }, first.disk, { clock, network });
    await broker.publish("plant/a", "last");
    await syncUntil(second, () => second.texts().includes("last"));
    expect(second.texts()).toEqual(stored);
    await Promise.all([first.stop(), second.stop()]);
  });
});

describe("with no room in the queue", () => {
  test("the source stops reading, keeps pinging, and does not time out", async () => {
    const rig = await connected();
    rig.hasRoom = false;
    await rig.broker.send(publish("plant/a", "a", 1));
    await rig.clock.pass(600_000);
    expect([rig.broker.isPaused, rig.texts(), (await rig.broker.received()).length]).toEqual([true, [], 40]);
    await rig.makeRoom();
    expect([rig.broker.isPaused, rig.texts()]).toEqual([false, ["a"]]);
  });

  test("a connection that ends leaves only its messages at QoS 0, and nothing piles up", async () => {
    const rig = await connected();
    rig.hasRoom = false;
    for (let round = 0; round < 3; round++) {
      await rig.broker.send(publish("plant/a", "again", 1), publish("plant/a", "once"));
      await rig.broker.hangUp();
      await rig.accept({ sessionPresent: true });
    }
    expect([rig.texts(), rig.roomWaiters.length]).toEqual([["once", "once", "once"], 1]);
  });
});

describe("QoS 2", () => {
  const message = publish("plant/a", "once", 7, { qos: 2 });

  test("a retry is not queued again, after a crash either, but a reused id is", async () => {
    let rig = await connected({ qos: 2 });
    await rig.broker.send(message, message);
    await rig.sync();
    rig = await rig.crash();
    await rig.accept({ sessionPresent: true });
    await rig.broker.send(message, { cmd: "pubrel", messageId: 7 }, message);
    await rig.sync();
    expect([names(await rig.broker.received()), rig.texts()]).toEqual([
      ["pubrec 7", "pubcomp 7", "pubrec 7"],
      ["once", "once"],
    ]);
  });

  test.each([
    ["a power cut kept the state but lost the message", (rig) => rig.state.save(), true, 1],
    ["the broker has lost the session", (rig) => rig.sync(), false, 2],
  ])("the same packet is queued if %s", async (_name, save, sessionPresent, count) => {
    let rig = await connected({ qos: 2 });
    await rig.broker.send(message);
    await save(rig);
    rig = await rig.crash();
    await rig.accept({ sessionPresent });
    await rig.broker.send(message);
    expect(rig.texts()).toHaveLength(count);
  });
});

describe("connecting", () => {
  test("the client id is made once, and is on disk before it is used", async () => {
    const first = await startRig();
    const second = await first.crash();
    expect(first.connects[0]).toMatchObject({ clean: false });
    expect(first.connects[0].clientId).toMatch(/^\w{23}$/);
    expect(second.connects[0].clientId).toBe(first.connects[0].clientId);
    expect((await startRig()).connects[0].clientId).not.toBe(first.connects[0].clientId);
  });

  test.each([
    ["refuses it in MQTT 3's form", (rig) => rig.broker.send(V3_REFUSAL)],
    ["refuses it in MQTT 5's form", (rig) => rig.broker.send({ cmd: "connack", reasonCode: 0x84 })],
    ["closes the connection", (rig) => rig.broker.hangUp()],
    ["says nothing", (rig) => rig.clock.pass(10_000)],
  ])("MQTT 5 falls back to 3.1.1 at once if the broker %s", async (_name, answer) => {
    const rig = await startRig();
    await answer(rig);
    expect(rig.connects.map(({ protocolVersion }) => protocolVersion)).toEqual([5, 4]);
    await rig.accept();
    expect(rig.stats()).toMatchObject({ protocol: "3.1.1", problems: [] });
  });

  test("a broker that has spoken MQTT 5 is not downgraded for one failed attempt", async () => {
    const rig = await connected();
    await rig.broker.hangUp();
    await rig.awaitConnect();
    await rig.broker.hangUp();
    await rig.accept({ sessionPresent: true });
    expect(rig.connects.map(({ protocolVersion }) => protocolVersion)).toEqual([5, 5, 5]);
  });

  test("it tries for ever, at most 10 s apart, and leaves no timer at a stop", async () => {
    const rig = await connected();
    rig.isReachable = false;
    await rig.broker.hangUp();
    await rig.clock.pass(3_600_000);
    expect(rig.stats()).toMatchObject({
      state: "disconnected",
      problems: [{ text: expect.stringContaining("refused") }],
    });
    rig.isReachable = true;
    await rig.clock.pass(10_000);
    expect(rig.connects).toHaveLength(2);
    await rig.stop();
    await rig.clock.pass(2000);
    expect(rig.clock.timers.size).toBe(0);
  });

  test("a broker that goes silent is given up within 1.5 times its own keep-alive", async () => {
    const rig = await connected({}, { properties: { serverKeepAlive: 10 } });
    const { broker } = rig;
    await rig.clock.pass(14_000);
    expect(broker.isClosed).toBe(false);
    await rig.clock.pass(1000);
    expect([broker.isClosed, rig.problems()]).toEqual([true, ["connection"]]);
  });

  test("a takeover, a lost session and a short session expiry are reported", async () => {
    const rig = await connected();
    await rig.broker.send({ cmd: "disconnect", reasonCode: 0x8e });
    await rig.accept({ properties: { sessionExpiryInterval: 3600 } });
    expect([rig.problems(), rig.stats().lostSessions]).toEqual([["session", "client_id", "lost_session"], 1]);
    for (let round = 0; round < 3; round++) await rig.clock.pass(15_000).then(() => rig.answer());
    expect(rig.problems()).toEqual(["session", "lost_session"]);
  });

  test("another client id takes a new connection, and its missing session is no loss", async () => {
    const rig = await connected();
    await rig.sources.reload(sourceSettings({ client_id: "new" }));
    await rig.sync();
    await rig.accept();
    expect([rig.connects[1].clientId, rig.problems()]).toEqual(["new", []]);
  });
});

describe("subscriptions", () => {
  test("a filter that another covers is left out, and a removed one is unsubscribed from after a crash", async () => {
    let rig = await startRig({ topics: "a/b, a/#, c, $share/g/a/d" });
    expect(requested(await rig.accept())).toEqual(["+a/#", "+c", "+$share/g/a/d"]);
    rig = await rig.crash({ topics: "c, e" });
    expect(requested(await rig.accept({ sessionPresent: true }))).toEqual(["+c", "+e", "-a/#", "-$share/g/a/d"]);
    await rig.sources.reload(sourceSettings({ topics: "e, f" }));
    expect(requested(await rig.answer())).toEqual(["+f", "-c"]);
  });

  test("a refused one is reported, and asked for again until it is granted", async () => {
    const rig = await connected({}, { granted: 0x87 });
    expect(rig.stats().problems).toMatchObject([{ text: expect.stringContaining('"plant/#": not authorized (0x87)') }]);
    for (let round = 0; round < 4; round++) await rig.clock.pass(15_000).then(() => rig.answer());
    expect(rig.stats()).toMatchObject({ problems: [], subscriptions: [{ state: "granted", qos: 1 }] });
  });

  test("one that the broker says it cannot have is reported, and not asked for", async () => {
    const rig = await startRig({ topics: "$share/g/a, b" });
    expect(requested(await rig.accept({ properties: { sharedSubscriptionAvailable: false } }))).toEqual(["+b"]);
    expect(rig.stats().subscriptions.map(({ state }) => state)).toEqual(["refused", "granted"]);
  });
});

describe("retained messages", () => {
  test.each([
    ["changed", ["old", "live", "changed"]],
    ["skip", ["live"]],
    ["store", ["old", "live", "changed", "old", "changed"]],
  ])("with %s, a resumed session and then a new one store %j", async (mode, stored) => {
    let rig = await startRig({ retained: mode });
    await acceptAsMqtt3(rig);
    await rig.broker.send(retained("plant/a", "old"), publish("plant/b", "live"));
    rig = await rig.restart();
    await acceptAsMqtt3(rig, { sessionPresent: true });
    await rig.broker.send(retained("plant/a", "old"), retained("plant/b", "live"), retained("plant/b", "changed"));
    await rig.broker.hangUp();
    await acceptAsMqtt3(rig);
    await rig.broker.send(retained("plant/a", "old"), retained("plant/b", "changed"));
    expect(rig.texts()).toEqual(stored);
  });

  test("those that waited in an MQTT 3 session are all stored, however long they take to arrive", async () => {
    const rig = await startRig({ retained: "skip" });
    await rig.awaitConnect();
    await rig.broker.send(V3_REFUSAL);
    const requests = await rig.accept({ sessionPresent: true });
    for (let id = 1; id <= 10; id++) {
      requests.push(...(await rig.broker.send(publish("plant/a", "same", id, { retain: true }))));
      await rig.clock.pass(400);
      requests.push(...(await rig.answer()));
    }
    expect([rig.texts().length, requested(requests)]).toEqual([10, []]);
    for (const _ of [1, 2]) requests.push(...(await rig.clock.pass(500).then(() => rig.answer())));
    expect(requested(requests)).toEqual(["+plant/#"]);
  });

  test("one is not stored again because a live message has come since", async () => {
    const rig = await connected();
    await rig.broker.send(retained("plant/a", "old"), publish("plant/a", "live"), retained("plant/a", "old"));
    expect([rig.texts(), rig.stats().skippedRetained]).toEqual([["old", "live"], 1]);
  });

  test.each([true, false])("after a power cut, one is stored once (it was synced: %p)", async (isSynced) => {
    let rig = await connected();
    await rig.broker.send(retained("plant/a", "old"));
    await rig.clock.pass(1000);
    await (isSynced ? rig.sync() : rig.state.save());
    rig = await rig.crash();
    await rig.accept({ sessionPresent: true });
    await rig.broker.send(retained("plant/a", "old"));
    expect(rig.texts()).toEqual(["old"]);
  });

  test("an MQTT 5 broker is asked for them after a stop, but not after a crash", async () => {
    const handling = async (rig) => (await rig.accept({ sessionPresent: true }))[0].subscriptions[0].rh;
    const restarted = await (await connected()).restart();
    expect([await handling(restarted), await handling(await restarted.crash())]).toEqual([0, 1]);
  });
});

describe("a message that cannot be taken whole", () => {
  test("is acknowledged and queued without its payload, however the stream is cut", async () => {
    const sizes = fc.array(fc.constantFrom(0, 988, 989, 65_530, 70_000, 200_000), { minLength: 1, maxLength: 4 });
    const property = fc.asyncProperty(
      sizes,
      fc.constantFrom(113, 1000, 65_540, 1e6),
      async (payloadSizes, chunkSize) => {
        const rig = await connected();
        const packets = payloadSizes.map((size, index) => publish("plant/a", "x".repeat(size), index + 1));
        const stream = Buffer.concat(packets.map((packet) => generate(packet, { protocolVersion: 5 })));
        for (let at = 0; at < stream.length; at += chunkSize)
          rig.broker.handler.data(stream.subarray(at, at + chunkSize));
        await rig.sync();
        expect(await rig.broker.received()).toHaveLength(packets.length);
        const outcomes = rig.messages().map(({ origin, text }) => origin.unusable?.cause ?? text.length);
        expect(outcomes).toEqual(payloadSizes.map((size) => (size > 988 ? "limit" : size)));
      },
    );
    await fc.assert(property, { seed: 1883, numRuns: 40 });
  });

  test("includes one with a bad topic, but not one with bad properties", async () => {
    const rig = await connected();
    const [badTopic, badProperty] = ["3207 0001ff 0001 00 61", "3209 000174 0002 02ffff 62"];
    await rig.broker.send(Buffer.from(`${badTopic}${badProperty}`.replaceAll(" ", ""), "hex"));
    await rig.sync();
    expect(names(await rig.broker.received())).toEqual(["puback 1", "puback 2"]);
    expect(rig.messages().map(({ origin, text }) => origin.unusable?.cause ?? text)).toEqual(["name", "b"]);
  });
});

test("damaged input from a broker never throws, and the source connects again", async () => {
  const packets = [
    { cmd: "connack", reasonCode: 0, properties: { serverKeepAlive: 20, reasonString: "hello" } },
    publish("plant/a", "x", 1, { qos: 2, properties: { contentType: "text" } }),
    { cmd: "suback", messageId: 1, granted: [1] },
    { cmd: "pubrel", messageId: 1 },
    { cmd: "disconnect", reasonCode: 0x8b },
  ];
  const stream = Buffer.concat(packets.map((packet) => generate(packet, { protocolVersion: 5 })));
  const rig = await startRig();
  for (const [at, value] of fc.sample(fc.tuple(fc.nat(stream.length - 1), fc.nat(255)), { seed: 1883, numRuns: 300 })) {
    await rig.broker.send(Buffer.from(stream).fill(value, at, at + 1));
    await rig.sync();
    await rig.broker.hangUp();
    rig.clock.advance(10_000);
    await rig.awaitConnect();
  }
  await rig.accept();
  expect(rig.stats().state).toBe("connected");
});
