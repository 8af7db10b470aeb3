import { expect, test } from "bun:test";
import { binaryPath, startGateway } from "../support/gateway.ts";
import { eventually } from "../support/tools.ts";

const settings = {
  mqtt_payload_formatter: "auto",
  "gateway_route.pumps.topic": "farm/{pump}",
  "gateway_route.pumps.device": "root.farm.{pump}",
};

test("topics shows each topic's latest message while IoTDB is down, and remembers the topics across a restart", async () => {
  await using gateway = await startGateway({ settings });
  expect(await gateway.json(["topics"])).toEqual([]);
  const before = Date.now();
  for (const rpm of [1470, 1480]) await gateway.publish("farm/p1", { rpm, note: "\u001b[2J" }, { clientId: "pump-1" });
  await gateway.publish("camera", Uint8Array.of(0xff, 0xd8, 0));
  await gateway.publish("broken", '{"rpm":');

  const [broken, camera, pump] = await gateway.json(["topics"]);
  expect(pump).toMatchObject({
    topic: "farm/p1",
    clientId: "pump-1",
    route: "pumps",
    messages: 2,
    silent: false,
    payload: '{"rpm":1480,"note":"\\u001b[2J"}',
    points: [{ series: "root.farm.p1.rpm", value: "1480" }, { series: "root.farm.p1.note" }],
    notices: [],
  });
  expect(pump.lastSeenAt).toBeWithin(before - 100, Date.now());
  expect(camera).toMatchObject({ route: null, payload: null, payloadBase64: "/9gA" });
  expect(broken).toMatchObject({ outcome: "rejected", points: [], problems: [{ cause: "payload" }] });
  const { stdout } = await gateway.cli(["topics", "--topic", "farm/+"]);
  expect(stdout).toMatch(/^farm\/p1 {2}2 messages from pump-1, .*route pumps\n.*\n {2}root.farm.p1.rpm = 1480\n.*\n$/);
  expect(stdout).not.toContain("\u001b");

  await gateway.stop();
  const remembered = { topic: "farm/p1", route: "pumps", messages: 2, lastSeenAt: pump.lastSeenAt, payload: null };
  expect((await gateway.json(["topics"]))[2]).toMatchObject(remembered);
  expect(await gateway.json(["topics", "--topic", "camera", "--forget"])).toEqual({ forgotten: 1 });
  expect((await gateway.cli(["topics", "--forget"])).code).toBe(64);
  expect(await gateway.cli(["watch"])).toMatchObject({ code: 1, stderr: expect.stringContaining("not running") });
  await gateway.start();
  expect(await gateway.json(["topics"])).toMatchObject([{ topic: "broken" }, remembered]);
});

test("topics lists thousands of topics, each once", async () => {
  await using gateway = await startGateway({ settings });
  const client = await gateway.connect();
  const names = Array.from({ length: 1200 }, (_, n) => `farm/p${n}`);
  await Promise.all(names.map((topic, n) => client.publishAsync(topic, `{"n":${n}}`, { qos: 1 })));
  const listed = (await gateway.json(["topics"])).map(({ topic, points }) => [topic, points[0].value]);
  expect(listed).toEqual(names.map((topic, n) => [topic, String(n)]).sort(([a], [b]) => (a < b ? -1 : 1)));
});

test("watch prints the messages that match as they arrive, and a stalled watch delays no acknowledgement", async () => {
  await using gateway = await startGateway({ settings });
  const command = [binaryPath(), "watch", "--json", "--topic", "farm/#", "--conf", gateway.conf];
  await using watch = Bun.spawn(command, { stderr: "pipe" });
  const output = { stdout: "", stderr: "" };
  for (const name of Object.keys(output)) {
    const write = (bytes) => {
      output[name] += Buffer.from(bytes);
    };
    watch[name].pipeTo(new WritableStream({ write }));
  }
  await eventually(() => output.stderr.includes("Watching farm/#"));
  await gateway.publish("other", "1");
  await gateway.publish("farm/p1", { rpm: 1480 }, { clientId: "pump-1" });
  await eventually(() => output.stdout.endsWith("\n"));
  expect(JSON.parse(output.stdout)).toMatchObject({
    topic: "farm/p1",
    clientId: "pump-1",
    payload: '{"rpm":1480}',
    points: [{ series: "root.farm.p1.rpm", value: "1480" }],
  });

  watch.kill("SIGSTOP");
  const client = await gateway.connect();
  await Promise.all(Array.from({ length: 2000 }, (_, n) => client.publishAsync("farm/p2", `${n}`, { qos: 1 })));
  watch.kill("SIGCONT");
  await eventually(() => /Skipped [\d,]+ messages/.test(output.stderr));
  const skipped = Number(/Skipped ([\d,]+)/.exec(output.stderr)[1].replace(",", ""));
  await eventually(() => output.stdout.trim().split("\n").length + skipped === 2001);
  watch.kill("SIGINT");
  expect(await watch.exited).toBe(0);
});
