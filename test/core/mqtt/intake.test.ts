import { describe, expect, test } from "bun:test";
import { connect, names, publish, startRig } from "./rig.ts";

const HOUR = 3_600_000;

describe("acknowledgements", () => {
  test("wait for the sync, keep their order, and leave in one write", async () => {
    const rig = await startRig();
    const device = await rig.connect("device");
    expect(await device.send(publish("t", "a", 1), publish("t", "b", 2, { qos: 2 }))).toEqual([]);
    expect(await device.send(publish("t", "c"), publish("t", "d", 3))).toEqual([]);
    const { writes } = device;

    await rig.sync();

    expect(names(await device.received())).toEqual(["puback 1", "pubrec 2", "puback 3"]);
    expect(device.writes).toBe(writes + 1);
    expect(new Set(rig.queued.map(({ origin }) => origin)).size).toBe(1);
  });

  test("that wait for a sync go out before a bad packet closes the connection", async () => {
    const rig = await startRig();
    const device = await rig.connect("device", { version: 5 });
    await device.send(publish("t", "good", 1), Buffer.of(0x36, 0));
    await rig.sync();
    expect(await device.received()).toMatchObject([{ cmd: "puback" }, { cmd: "disconnect", reasonCode: 0x81 }]);
    expect(device.isClosed).toBe(true);
  });

  test("are given at a stop, which does not wait for ever on a dead disk", async () => {
    const rig = await startRig();
    const [early, late] = [await rig.connect("early"), await rig.connect("late")];
    await early.send(publish("t", "a", 1));
    const closed = rig.broker.close();
    await late.send(publish("t", "b", 1));
    await rig.sync();
    await closed;
    expect(names(await early.received())).toEqual(["puback 1"]);

    const stuck = await startRig();
    const device = await stuck.connect("device");
    await device.send(publish("t", "a", 1));
    await Promise.all([stuck.broker.close(), device.received().then(() => stuck.clock.pass(5000))]);
    expect(await device.received()).toEqual([]);
    expect(stuck.clock.timers.size).toBe(0);
  });

  test("that a client never reads stop us reading from it", async () => {
    const rig = await startRig();
    const device = await rig.connect("device");
    device.isReading = false;
    const pings = Buffer.alloc(80_000, Buffer.of(0xc0, 0));
    for (let round = 0; round < 3 && !device.isPaused; round++) await device.send(pings);
    expect(device.isPaused).toBe(true);
    device.handler.drain();
    expect(device.isPaused).toBe(false);
  });
});

describe("a message is stored", () => {
  test("when it is right behind CONNECT, and the client has left before the login ends", async () => {
    const rig = await startRig();
    const { promise, resolve } = Promise.withResolvers();
    rig.loginGate = promise;
    const device = rig.open();
    await device.send(connect("device"), publish("t", "hello"));
    await device.hangUp();
    resolve();
    await device.received();
    expect(rig.texts()).toEqual(["hello"]);
    expect(rig.broker.stats()).toMatchObject({ connections: 0, sessions: 0 });
  });

  test("when the client leaves, or is taken over, while it waits for room", async () => {
    const rig = await startRig();
    const [leaver, replaced] = [await rig.connect("leaver"), await rig.connect("replaced")];
    await rig.setRoom("busy");
    await leaver.send(publish("t", "left"), { cmd: "disconnect" });
    await leaver.hangUp();
    await replaced.send(publish("t", "replaced"));
    await rig.connect("replaced");
    await rig.setRoom("free");
    expect(rig.texts()).toEqual(["replaced", "left"]);
  });

  test("but not when the login behind which it waits fails", async () => {
    const rig = await startRig();
    rig.revoked.add("eve");
    const replies = await rig.open().send(connect("device", { username: "eve" }), publish("t", "x"));
    expect(replies).toMatchObject([{ cmd: "connack", returnCode: 4 }]);
    expect(rig.texts()).toEqual([]);
  });
});

describe("with no room in the queue", () => {
  test("the transport is paused, and nothing is lost", async () => {
    const rig = await startRig();
    const device = await rig.connect("device");
    await rig.setRoom("busy");
    await device.send(publish("t", "a"), publish("t", "b", 1));
    expect([device.isPaused, rig.texts()]).toEqual([true, []]);
    await rig.setRoom("free");
    expect([device.isPaused, rig.texts()]).toEqual([false, ["a", "b"]]);
  });

  test("clients that send much are read again one after another, and a small one at once", async () => {
    const rig = await startRig();
    const floods = await Promise.all(["a", "b", "c"].map((name) => rig.connect(name)));
    const small = await rig.connect("small");
    const paused = () => [...floods, small].map(({ isPaused }) => isPaused);
    await rig.setRoom("busy");
    for (const flood of floods) await flood.send(...Array(600).fill(publish("t", "x".repeat(1000))));
    await small.send(publish("t", "x"));

    await rig.setRoom("free");
    expect(rig.texts()).toHaveLength(1801);
    expect(paused()).toEqual([false, true, true, false]);
    await rig.setRoom("free");
    expect(paused()).toEqual([false, false, true, false]);

    await rig.setRoom("blocked");
    await rig.clock.pass(1000);
    expect(paused()).toEqual([false, false, false, false]);
  });

  test("for long, QoS 1 waits, QoS 0 is only delivered, and pings are answered", async () => {
    const rig = await startRig();
    const display = await rig.subscriber("display", "t");
    const device = await rig.connect("device");
    await rig.setRoom("busy");
    await device.send(publish("t", "waiting", 1), publish("t", "passing"), { cmd: "pingreq" });
    await rig.setRoom("blocked");
    await rig.clock.pass(2000);
    await rig.sync();
    expect(names(await device.received())).toEqual(["pingresp"]);
    expect([await display.texts(), rig.skipped]).toEqual([["passing"], ["dropped"]]);

    await rig.setRoom("free");
    await rig.sync();
    expect([names(await device.received()), rig.texts()]).toEqual([["puback 1"], ["waiting"]]);
  });

  test("for long, a topic that is not stored still flows", async () => {
    const rig = await startRig();
    const valve = await rig.subscriber("valve", "local/valve");
    const panel = await rig.connect("panel");
    await rig.setRoom("blocked");
    await panel.send(publish("local/valve", "open", 1));
    await rig.sync();
    expect([await valve.texts(), names(await panel.received())]).toEqual([["open"], ["puback 1"]]);
  });

  test("for long, a client that we stopped reading is kept alive", async () => {
    const rig = await startRig();
    const device = await rig.connect("device", { keepalive: 10 });
    const texts = Array.from({ length: 2000 }, (_, index) => String(index));
    await rig.setRoom("blocked");
    await device.send(...texts.map((text, index) => publish("t", text, index + 1)));
    expect(device.isPaused).toBe(true);
    await rig.clock.pass(HOUR / 60);
    expect(new Set(names(await device.received()))).toEqual(new Set(["pingresp"]));

    await rig.setRoom("free");
    await rig.clock.pass(14_000);
    expect([device.isClosed, rig.texts()]).toEqual([false, texts]);
  });
});

describe("QoS 2", () => {
  const message = publish("t", "once", 7, { qos: 2 });
  const resume = (rig) => rig.connect("device", { clean: false });

  test("a retry is not stored again, after a restart either, but a reused id is", async () => {
    let rig = await startRig();
    await (await resume(rig)).send(message, message);
    await rig.sync();
    rig = await rig.crash();
    const device = await resume(rig);
    await device.send(message, { cmd: "pubrel", messageId: 7 });
    await rig.sync();
    expect([names(await device.received()), rig.texts()]).toEqual([["pubrec 7", "pubcomp 7"], ["once"]]);

    rig = await rig.crash();
    await (await resume(rig)).send({ ...message, payload: "next" });
    expect(rig.texts()).toEqual(["once", "next"]);
  });

  test("another message under an id that was never released is not a retry", async () => {
    let rig = await startRig();
    await (await resume(rig)).send(message);
    await rig.sync();
    rig = await rig.crash();
    const [rebooted, elsewhere] = [
      { ...message, payload: "after a reboot" },
      { ...message, topic: "u" },
    ];
    await (await resume(rig)).send(elsewhere, rebooted, rebooted);
    expect(rig.texts()).toEqual(["once", "once", "after a reboot"]);
  });

  test("a retry that meets a blocked queue is not stored again after its PUBREL", async () => {
    const rig = await startRig();
    const device = await resume(rig);
    await device.send(message);
    await rig.sync();
    await rig.setRoom("blocked");
    await device.send(message, { cmd: "pubrel", messageId: 7 });
    await rig.setRoom("free");
    expect(rig.texts()).toEqual(["once"]);
  });

  test("a retry is taken, and delivered once, if a power cut kept the state but lost the message", async () => {
    let rig = await startRig();
    const display = await rig.subscriber("display", "t", { qos: 2, clean: false });
    await (await resume(rig)).send(message);
    await rig.state.save();
    expect(await display.texts()).toEqual([]);

    rig = await rig.crash();
    await (await resume(rig)).send(message);
    await rig.sync();
    expect(rig.texts()).toEqual(["once"]);
    expect((await rig.connect("display", { clean: false })).backlog).toMatchObject([{ cmd: "publish", qos: 2 }]);
  });
});

describe("the topic rules", () => {
  test("refuse an MQTT 5 publish, and turn an MQTT 3 publish into a reject", async () => {
    const rig = await startRig();
    const display = await rig.subscriber("display", "#");
    const [old, modern] = [await rig.connect("old"), await rig.connect("modern", { version: 5 })];
    await old.send(publish("secret", "before"));
    rig.denied.add("secret");
    rig.accessChanged();
    await old.send(publish("secret", "v3", 1, { retain: true }));
    await modern.send(publish("open", "fine", 1), publish("secret", "v5", 2));
    await rig.sync();

    expect(names(await old.received())).toEqual(["puback 1"]);
    expect((await modern.received()).map(({ reasonCode }) => reasonCode)).toEqual([0, 0x87]);
    expect(rig.queued.map(({ text, origin }) => `${text} ${origin.forbidden}`)).toEqual([
      "before false",
      "v3 true",
      "fine false",
    ]);
    expect([await display.texts(), rig.broker.stats().retainedMessages]).toEqual([["before", "fine"], 0]);
  });

  test("apply to messages that were already waiting", async () => {
    const rig = await startRig();
    await (await rig.subscriber("display", "#", { clean: false })).hangUp();
    await (await rig.connect("device")).send(publish("secret", "a", 1), publish("open", "b", 2));
    rig.denied.add("secret");
    expect((await rig.connect("display", { clean: false })).backlog).toMatchObject([{ topic: "open" }]);
  });
});
