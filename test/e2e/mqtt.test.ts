import { describe, expect, test } from "bun:test";
import { once } from "node:events";
import { connect } from "node:net";
import { generate } from "mqtt-packet";
import { isListening } from "../../scripts/shared/ports.ts";
import { row, startGateway } from "../support/gateway.ts";
import { sharedIotdb, uniquePath } from "../support/iotdb.ts";
import { eventually, freePort, lacks, lacksIotdb, mustRun, Service } from "../support/tools.ts";

const VERSIONS = [
  ["3.1", { protocolVersion: 3, protocolId: "MQIsdp" }],
  ["3.1.1", { protocolVersion: 4 }],
  ["5", { protocolVersion: 5 }],
];

const texts = (client) => client.received.map(({ text }) => text);
const receives = (client, expected) => eventually(() => expect(texts(client)).toEqual(expected));

describe("MQTT.js", () => {
  test.each(VERSIONS)(
    "on MQTT %s subscribes, at each QoS, and gets retained messages and wills",
    async (_, version) => {
      await using gateway = await startGateway();
      const device = await gateway.connect({ ...version, will: { topic: "plant/a/status", payload: "gone" } });
      await device.publishAsync("plant/a/status", "here", { qos: 1, retain: true });
      const display = await gateway.connect(version);
      await display.subscribeAsync(["plant/+/status", "plant/b/#", "+/hidden"], { qos: 2 });

      await device.publishAsync("$app/hidden", "not for wildcards", { qos: 1 });
      for (const qos of [0, 1, 2]) await device.publishAsync("plant/b", `qos ${qos}`, { qos });
      await receives(display, ["here", "qos 0", "qos 1", "qos 2"]);
      device.stream.destroy();
      await receives(display, ["here", "qos 0", "qos 1", "qos 2", "gone"]);

      expect(display.received.map(({ packet }) => packet.qos)).toEqual([1, 0, 1, 2, 0]);
      expect(display.received.map(({ packet }) => packet.retain)).toEqual([true, false, false, false, false]);
      expect((await gateway.status()).messages.queued).toBe(5);
    },
  );

  test("on MQTT 5 gets properties, subscription identifiers and options", async () => {
    await using gateway = await startGateway();
    const asker = await gateway.connect({ protocolVersion: 5 });
    const answerer = await gateway.connect({ protocolVersion: 5, properties: { topicAliasMaximum: 4 } });
    await asker.subscribeAsync("ask/#", { qos: 1, nl: true });
    await answerer.subscribeAsync("ask/+", { qos: 1, rap: true, properties: { subscriptionIdentifier: 7 } });
    await answerer.subscribeAsync("ask/#", { qos: 0, properties: { subscriptionIdentifier: 8 } });
    const properties = {
      payloadFormatIndicator: true,
      contentType: "text/plain",
      responseTopic: "ask/reply/1",
      correlationData: Buffer.of(1, 2),
      userProperties: { site: ["north", "süd"] },
    };

    await asker.publishAsync("ask/level", "first", {
      qos: 1,
      retain: true,
      properties: { ...properties, topicAlias: 3 },
    });
    await asker.publishAsync("", "second", { qos: 1, properties: { topicAlias: 3 } });
    await receives(answerer, ["first", "second"]);
    await answerer.publishAsync("ask/reply/1", "answer", { qos: 1 });

    await receives(asker, ["answer"]);
    const [first, second] = answerer.received;
    expect(first.packet).toMatchObject({ qos: 1, retain: true, properties });
    expect(first.packet.properties.subscriptionIdentifier.toSorted()).toEqual([7, 8]);
    expect(second.topic).toBe("ask/level");
  });

  test("finds retained messages, its session and its offline queue after SIGKILL", async () => {
    await using gateway = await startGateway();
    const session = { clientId: "display", clean: false };
    const before = await gateway.connect(session);
    await before.subscribeAsync("alarms/#", { qos: 2 });
    await before.endAsync();
    await gateway.publish("config", "kept", { retain: true });
    await gateway.publish("alarms/1", "one", { qos: 1 });
    await gateway.publish("alarms/2", "two", { qos: 2 });

    await gateway.restart("kill");

    const after = await gateway.connect(session);
    expect(after.connack.sessionPresent).toBe(true);
    await receives(after, ["one", "two"]);
    await gateway.publish("alarms/3", "three");
    await after.subscribeAsync("config");
    await receives(after, ["one", "two", "three", "kept"]);
  });

  test("has each QoS 2 message queued once and delivered once, though the gateway is killed mid-stream", async () => {
    await using gateway = await startGateway();
    const persistent = (clientId) => gateway.connect({ clientId, clean: false, reconnectPeriod: 50 });
    const [device, display] = [await persistent("device"), await persistent("display")];
    await display.subscribeAsync("count", { qos: 2 });
    const sent = Array.from({ length: 600 }, (_, index) => String(index));
    const senders = Array.from({ length: 20 }, async (_, sender) => {
      for (const text of sent.slice(sender * 30, sender * 30 + 30))
        await device.publishAsync("count", text, { qos: 2 });
    });

    for (const count of [100, 300]) {
      await eventually(() => display.received.length >= count, { interval: 1 });
      await gateway.restart("kill");
    }
    await Promise.all(senders);
    await device.publishAsync("count", "end", { qos: 2 });

    await eventually(() => texts(display).includes("end"));
    expect(texts(display).toSorted()).toEqual([...sent, "end"].toSorted());
    expect((await gateway.status()).messages.queued).toBe(601);
  });
});

describe.skipIf(lacks("mosquitto", "mosquitto_pub", "mosquitto_sub"))("Mosquitto", () => {
  test.each(["31", "311", "5"])(
    "clients with -V %s share retained messages and a persistent session",
    async (version) => {
      await using gateway = await startGateway();
      const login = `-h 127.0.0.1 -p ${gateway.port} -u root -P root -V ${version}`;
      const call = (program, options) => mustRun([program, ...`${login} ${options}`.split(" ")]);
      const session = "-c -i display -q 2 -t news/#";

      await call("mosquitto_sub", `${session} -E`);
      await call("mosquitto_pub", "-t news/a -q 1 -m first");
      await call("mosquitto_pub", "-t news/b -q 2 -m second");
      await call("mosquitto_pub", "-t state -q 1 -r -m kept");

      expect(await call("mosquitto_sub", `${session} -v -C 2 -W 30`)).toBe("news/a first\nnews/b second\n");
      expect(await call("mosquitto_sub", "-t state -C 1 -W 30")).toBe("kept\n");
    },
  );

  test("a subscriber is not sent a topic that would make it disconnect, and gets the next message", async () => {
    await using gateway = await startGateway();
    const options = `-h 127.0.0.1 -p ${gateway.port} -u root -P root -c -i display -q 1 -t news/#`.split(" ");
    await mustRun(["mosquitto_sub", ...options, "-E"]);

    await gateway.publish("news/a\r", "from a careless device");
    await gateway.publish("news/b", "next");

    expect(await mustRun(["mosquitto_sub", ...options, "-C", "1", "-W", "30"])).toBe("next\n");
    expect((await gateway.status()).messages.queued).toBe(2);
  });

  test.skipIf(lacksIotdb()).each(["mqttv311", "mqttv50"])(
    "bridges both ways over %s, with no echo",
    async (version) => {
      const iotdb = await sharedIotdb();
      await using gateway = await startGateway({ iotdb });
      const [port, device] = [freePort(), uniquePath()];
      const conf = gateway.write(
        "mosquitto.conf",
        `listener ${port} 127.0.0.1
       allow_anonymous true
       connection iotdb
       address 127.0.0.1:${gateway.port}
       bridge_protocol_version ${version}
       remote_clientid plant-bridge
       remote_username root
       remote_password root
       cleansession false
       notifications_local_only true
       topic plant/# both 1\n`.replace(/^ +/gm, ""),
      );
      const mosquitto = new Service("Mosquitto", ["mosquitto", "-c", conf]);
      try {
        await mosquitto.until(() => isListening(port));
        const local = await gateway.connect({ url: `mqtt://127.0.0.1:${port}` });
        await local.subscribeAsync("plant/#", { qos: 1 });
        await eventually(async () => (await gateway.status()).broker.subscriptions === 1);
        const [up, down] = [row(device, 1, { s1: 1.5 }), row(device, 2, { s1: 2.5 })];

        await local.publishAsync("plant/up", up, { qos: 1 });
        await eventually(async () => expect((await iotdb.seriesUnder(device)).s1.points).toEqual([[1, "1.5"]]));
        await gateway.publish("plant/down", down);

        await receives(local, [up, down]);
      } finally {
        await mosquitto.stop();
      }
    },
  );
});

test.each(["binary", "deno"])("%s: a device that reconnects faster than it is read loses nothing", async (runtime) => {
  await using gateway = await startGateway({ runtime });
  const hello = generate({ cmd: "connect", clientId: "logger", username: "root", password: Buffer.from("root") });
  const message = generate({ cmd: "publish", topic: "t", payload: "x".repeat(1000) });
  const burst = Buffer.concat([...Array(2000).fill(message), generate({ cmd: "disconnect" })]);

  for (let round = 0; round < 5; round++) {
    const socket = connect(gateway.port, "127.0.0.1");
    socket.write(hello);
    await once(socket, "data");
    await new Promise((sent) => socket.end(burst, sent));
  }

  await eventually(async () => expect((await gateway.status()).messages.queued).toBe(10_000));
});

test("an IPv6 address of IoTDB is shown in brackets", async () => {
  const url = `[::1]:${freePort()}`;
  await using gateway = await startGateway({ iotdb: { url } });
  expect((await gateway.snapshot()).forward.link.url).toBe(url);
});

test("a port in use is explained, with a remedy", async () => {
  await using first = await startGateway();
  await expect(startGateway({ settings: { mqtt_port: first.port } })).rejects.toThrow(
    /code 1[\s\S]*the port is in use\. Stop what has it .*change mqtt_port/,
  );
});
