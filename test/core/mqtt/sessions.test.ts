import { describe, expect, test } from "bun:test";
import { names, publish, startRig, subscribe } from "./rig.ts";

const DAY = 86_400_000;
const PERSISTENT = { clean: false };
const lasting = (sessionExpiryInterval) => ({ version: 5, clean: false, properties: { sessionExpiryInterval } });
const payloads = (packets) => packets.map(({ payload }) => String(payload));

async function publishAll(rig, topic, texts, fields) {
  const device = await rig.connect("device", { version: 5 });
  await device.send(...texts.map((text, index) => publish(topic, text, index + 1, fields)));
  await rig.sync();
}

describe("a persistent session", () => {
  test("gets what it did not acknowledge again, in order and under the same ids, after a crash", async () => {
    let rig = await startRig();
    const display = await rig.subscriber("display", "t", { qos: 2, ...PERSISTENT });
    await publishAll(rig, "t", ["done", "released", "sent"], { qos: 2 });
    const [done, released, sent] = (await display.received()).map(({ messageId }) => messageId);
    await display.send({ cmd: "pubrec", messageId: done }, { cmd: "pubcomp", messageId: done });
    expect(await display.send({ cmd: "pubrec", messageId: released })).toEqual([]);
    await rig.sync();

    rig = await rig.crash();
    const back = await rig.connect("display", PERSISTENT);
    await rig.sync();
    expect(back.backlog).toMatchObject([{ messageId: sent, dup: true }]);
    expect(names(await back.received())).toEqual([`pubrel ${released}`]);
  });

  test("expires on time across a restart, whichever way the clock has stepped", async () => {
    for (const [downtime, wait, sessions] of [
      [50_000, 5000, 1],
      [50_000, 11_000, 0],
      [-DAY, 61_000, 0],
    ]) {
      const rig = await startRig();
      await (await rig.connect("display", lasting(60))).hangUp();
      await rig.state.save();
      const next = await rig.crash(downtime);
      await next.clock.pass(wait);
      expect(next.broker.stats().sessions).toBe(sessions);
    }
  });

  test("leaves nothing on disk when it ends", async () => {
    const rig = await startRig();
    const display = await rig.subscriber("display", "t", PERSISTENT);
    await display.send(publish("t", "x", 1, { qos: 2 }));
    await rig.sync();
    await display.hangUp();
    await rig.clock.pass(31 * DAY);
    const spaces = ["sessions", "deliveries", "receipts"].map((name) => rig.state.space(`mqtt-${name}`).entries());
    expect([spaces.flat(), rig.refusals()]).toEqual([[], { session_age: 1 }]);
  });

  test("ends when there are too many, starting with the one that is offline longest", async () => {
    const rig = await startRig({ gateway_max_offline_sessions: 2 });
    for (const id of ["a", "b", "c"]) await (await rig.connect(id, PERSISTENT)).hangUp();
    expect((await rig.connect("b", PERSISTENT)).connack.sessionPresent).toBe(true);
    expect((await rig.connect("a", PERSISTENT)).connack.sessionPresent).toBe(false);
  });
});

describe("messages that wait for a subscriber", () => {
  const kilobytes = Array.from({ length: 10 }, (_, index) => String(index).repeat(1000));

  test("are bounded in size, and then cost no more writes", async () => {
    const rig = await startRig({ gateway_offline_queue_max_size: 3000 });
    await (await rig.subscriber("display", "t", PERSISTENT)).hangUp();
    await publishAll(rig, "t", kilobytes);
    await (await rig.connect("late")).send(publish("t", "more", 1));
    expect([rig.state.mustSaveBeforeAck, rig.refusals(), rig.texts().length]).toEqual([
      false,
      { offline_queue_size: 8 },
      11,
    ]);
    expect(payloads((await rig.connect("display", PERSISTENT)).backlog)).toEqual(kilobytes.slice(0, 3));
  });

  test("are bounded in total, at no cost to a subscriber that keeps up", async () => {
    const rig = await startRig({ gateway_offline_queue_total_size: 3000 });
    await (await rig.subscriber("away", "t", PERSISTENT)).hangUp();
    const live = await rig.subscriber("live", "t", { qos: 0 });
    await publishAll(rig, "t", kilobytes);
    expect([await live.texts(), rig.refusals()]).toEqual([kilobytes, { offline_queue_size: 7 }]);
  });

  test("are bounded in total for subscribers that read but never acknowledge", async () => {
    const rig = await startRig({ gateway_offline_queue_total_size: 3000 });
    const display = await rig.subscriber("display", "t");
    await publishAll(rig, "t", kilobytes);
    expect(await display.texts()).toEqual(kilobytes.slice(0, 5));
  });

  test("go on when a slow subscriber reads again", async () => {
    const rig = await startRig();
    const display = await rig.subscriber("display", "t", { qos: 0 });
    display.isReading = false;
    await publishAll(rig, "t", ["first"]);
    await publishAll(rig, "t", ["second"]);
    expect(await display.texts()).toEqual(["first"]);
    display.handler.drain();
    expect(await display.texts()).toEqual(["second"]);
  });

  test("expire by their own interval or by our limit", async () => {
    const rig = await startRig({ gateway_offline_queue_max_age: "100s" });
    await (await rig.subscriber("display", "t", lasting(1000))).hangUp();
    await publishAll(rig, "t", ["stale"]);
    await rig.clock.pass(90_000);
    await publishAll(rig, "t", ["expired"], { properties: { messageExpiryInterval: 10 } });
    await publishAll(rig, "t", ["fresh"], { properties: { messageExpiryInterval: 50 } });
    await rig.clock.pass(20_000);
    const { backlog } = await rig.connect("display", lasting(1000));
    expect(backlog).toMatchObject([{ payload: Buffer.from("fresh"), properties: { messageExpiryInterval: 30 } }]);
    expect(rig.refusals()).toEqual({ offline_queue_age: 1 });
  });

  test("do not expire with an interval of 0", async () => {
    const rig = await startRig();
    await (await rig.subscriber("display", "t", PERSISTENT)).hangUp();
    await publishAll(rig, "t", ["kept"], { properties: { messageExpiryInterval: 0 } });
    await rig.clock.pass(5000);
    expect(payloads((await rig.connect("display", PERSISTENT)).backlog)).toEqual(["kept"]);
  });

  test("respect the client's Receive Maximum and Maximum Packet Size", async () => {
    const rig = await startRig();
    const properties = { receiveMaximum: 1, maximumPacketSize: 100, topicAliasMaximum: 1 };
    const display = await rig.subscriber("display", "t", { version: 5, properties });
    await publishAll(rig, "t", [kilobytes[0], "a", "b"]);
    const received = await display.received();
    expect(received).toMatchObject([{ topic: "t", properties: { topicAlias: 1 } }]);
    const next = await display.send({ cmd: "puback", messageId: received[0].messageId });
    expect(next).toMatchObject([{ topic: "", payload: Buffer.from("b"), properties: { topicAlias: 1 } }]);
  });

  test("are sent without an alias if the alias would make them too large", async () => {
    const rig = await startRig();
    const properties = { maximumPacketSize: 100, topicAliasMaximum: 1 };
    const display = await rig.subscriber("display", "t", { version: 5, properties });
    await publishAll(rig, "t", ["x".repeat(92), "next"]);
    expect((await display.received()).map(({ topic, length }) => [topic, length + 2])).toEqual([
      ["t", 100],
      ["t", 15],
    ]);
  });
});

describe("a will", () => {
  const will = { topic: "status", payload: "gone" };
  const delayed = (seconds) => ({ ...lasting(60), will: { ...will, properties: { willDelayInterval: seconds } } });

  test("is delivered but not stored, and not after DISCONNECT", async () => {
    const rig = await startRig();
    const display = await rig.subscriber("display", "status");
    await (await rig.connect("polite", { will })).send({ cmd: "disconnect" });
    await (await rig.connect("cut", { will })).hangUp();
    await (await rig.connect("asks", { version: 5, will })).send({ cmd: "disconnect", reasonCode: 4 });
    expect([await display.texts(), rig.texts()]).toEqual([["gone", "gone"], []]);
  });

  test("is published after its delay, also across a restart, unless the client returns or the session ends first", async () => {
    let rig = await startRig();
    await (await rig.connect("returns", delayed(10))).hangUp();
    await (await rig.connect("soon", delayed(10))).hangUp();
    await (await rig.connect("late", delayed(1000))).hangUp();
    await rig.state.save();
    rig = await rig.crash();
    const display = await rig.subscriber("display", "status");
    await rig.connect("returns", lasting(60));
    for (const [wait, texts] of [
      [9000, []],
      [2000, ["gone"]],
      [50_000, ["gone"]],
    ]) {
      await rig.clock.pass(wait);
      expect(await display.texts()).toEqual(texts);
    }
  });
});

describe("retained messages", () => {
  test("are bounded, expire, and are cleared without a reject", async () => {
    const rig = await startRig({ gateway_retained_max_size: 1000 });
    await publishAll(rig, "outgrown", ["small", "x".repeat(1000)], { retain: true });
    await publishAll(rig, "cleared", ["on", ""], { retain: true });
    await publishAll(rig, "brief", ["soon gone"], { retain: true, properties: { messageExpiryInterval: 5 } });
    await publishAll(rig, "kept", ["old", "new"], { retain: true });
    await rig.clock.pass(6000);
    const [, ...retained] = await (await rig.connect("display")).send(subscribe("#"));
    expect(retained).toMatchObject([{ topic: "kept", retain: true, payload: Buffer.from("new") }]);
    expect([rig.refusals(), rig.skipped, rig.broker.stats().retainedMessages]).toEqual([
      { retained_size: 1 },
      ["ignored"],
      1,
    ]);
  });

  test("follow Retain Handling, and skip shared subscriptions", async () => {
    const rig = await startRig();
    await publishAll(rig, "a", ["kept"], { retain: true });
    const display = await rig.connect("display", { version: 5 });
    const count = async (filter, rh) => (await display.send(subscribe(filter, { rh }))).length - 1;
    expect([await count("a/#", 1), await count("a/#", 1), await count("a/#", 0)]).toEqual([1, 0, 1]);
    expect([await count("+", 2), await count("$share/g/a", 0)]).toEqual([0, 0]);
  });
});

test("each filter of a SUBSCRIBE gets its own answer", async () => {
  const rig = await startRig({ gateway_max_client_subscriptions: 2, gateway_max_subscriptions: 3 });
  rig.denied.add("secret");
  const filters = ["a", "a/#/b", "$share/g", "$share/g/secret", "a/".repeat(64), "b", "a", "c"];
  const packet = { cmd: "subscribe", messageId: 1, subscriptions: filters.map((topic) => ({ topic, qos: 1 })) };
  const [modern] = await (await rig.connect("modern", { version: 5 })).send(packet);
  const [old] = await (await rig.connect("old")).send(packet);
  expect(modern.granted).toEqual([1, 0x8f, 0x8f, 0x80, 0x8f, 1, 1, 0x97]);
  expect(modern.properties.reasonString).toBe("the filter is not valid");
  expect(old.granted).toEqual([1, 0x80, 0x80, 0x80, 0x80, 0x80, 1, 0x80]);
});

test("subscriptions are bounded in size, which unsubscribing gives back", async () => {
  const rig = await startRig({ gateway_subscriptions_max_size: 2000 });
  const display = await rig.connect("display", { version: 5 });
  const answer = async (filter) => (await display.send(subscribe(filter)))[0].granted[0];
  const [long, deep] = ["x".repeat(1000), "a/b/c/d/e"];
  expect([await answer(long), await answer(long), await answer(deep)]).toEqual([1, 1, 0x97]);
  await display.send({ cmd: "unsubscribe", messageId: 2, unsubscriptions: [long] });
  expect([await answer(deep), rig.refusals()]).toEqual([1, { subscriptions: 1 }]);
});

test("a message with a control character is stored, but kept from subscribers", async () => {
  const rig = await startRig();
  const display = await rig.subscriber("display", "#");
  await publishAll(rig, "t\r", ["topic"], { retain: true });
  await publishAll(rig, "t", ["property"], { properties: { userProperties: { note: "a\nb" } } });
  await publishAll(rig, "süd/🌡", ["pay\nload"]);
  expect([await display.texts(), rig.texts().length, rig.broker.stats().retainedMessages]).toEqual([
    ["pay\nload"],
    3,
    0,
  ]);
  expect(rig.refusals()).toEqual({ control_character: 2 });
});

test("a member of a share group that has stalled is skipped", async () => {
  const rig = await startRig();
  await rig.subscriber("stalled", "$share/g/t", { version: 5, properties: { receiveMaximum: 1 } });
  const quick = await rig.subscriber("quick", "$share/g/t");
  await publishAll(rig, "t", [..."abcdefg"]);
  expect(await quick.texts()).toEqual([..."bdefg"]);
});

test("members of a share group are served in rotation, and one that is offline is skipped", async () => {
  const rig = await startRig();
  await (await rig.subscriber("away", "$share/g/t", PERSISTENT)).hangUp();
  const [one, two] = [await rig.subscriber("one", "$share/g/t"), await rig.subscriber("two", "$share/g/t")];
  await publishAll(rig, "t", ["a", "b", "c"]);
  expect([await one.texts(), await two.texts()]).toEqual([["a", "c"], ["b"]]);
});
