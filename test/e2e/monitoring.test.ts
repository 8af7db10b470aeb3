import { describe, expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { row, startGateway } from "../support/gateway.ts";
import { eventually, freePort, lacks, mustRun, ROOT } from "../support/tools.ts";

const ALERTS = join(ROOT, "packaging/prometheus/alerts.yml");

const get = (gateway, path, options) => fetch(gateway.httpUrl + path, options);
const codeOf = async (...request) => (await get(...request)).status;
const as = (login) => ({ headers: { authorization: `Basic ${Buffer.from(login).toString("base64")}` } });
const metricsOf = async (gateway) => (await get(gateway, "/metrics")).text();

describe("metrics", () => {
  test("account for messages, name no client or topic, and are those that the alerts and the manual use", async () => {
    const source = { "gateway_source.a.url": `mqtt://127.0.0.1:${freePort()}`, "gateway_source.a.topics": "secret/#" };
    await using gateway = await startGateway({ settings: source });
    await gateway.publish("secret/topic", row("root.a.b", 1, { n: 1 }), { clientId: "secret-client" });
    const text = await metricsOf(gateway);
    for (const line of ["messages_received_total 1", "backlog_messages 1", "link_up 0", "connections_opened_total 1"]) {
      expect(text).toContain(`\nmqtt_iotdb_${line}\n`);
    }
    expect(text).not.toContain("secret");
    for (const [name] of readFileSync(ALERTS, "utf8").matchAll(/mqtt_iotdb_\w+/g))
      expect(text).toMatch(new RegExp(`^${name}[ {]`, "m"));
    const manual = readFileSync(join(ROOT, "docs/operations.md"), "utf8");
    for (const [, name] of text.matchAll(/^# TYPE (?:mqtt_iotdb_)?(\w+)/gm)) expect(manual).toContain(`\`${name}\``);
  });

  test.skipIf(lacks("promtool"))("pass promtool, as do the alerts and their cases", async () => {
    await using gateway = await startGateway();
    expect(await mustRun(["promtool", "check", "metrics"], { input: await metricsOf(gateway) })).toBe("");
    expect(await mustRun(["promtool", "check", "rules", ALERTS])).toContain("SUCCESS");
    expect(await mustRun(["promtool", "test", "rules", join(ROOT, "test/status/alerts.yml")])).toContain("SUCCESS");
  });
});

test("without IoTDB it is healthy and ready, until the queue is full", async () => {
  await using gateway = await startGateway({ settings: { gateway_queue_max_size: "64KiB" } });
  expect([await codeOf(gateway, "/healthz"), await codeOf(gateway, "/readyz")]).toEqual([200, 200]);
  const client = await gateway.connect();
  for (let n = 0; n < 20; n++)
    client.publish("in", Buffer.from(crypto.getRandomValues(new Uint8Array(16_000))), { qos: 1 });
  const refusal = await eventually(() => get(gateway, "/readyz").then((answer) => answer.status === 503 && answer));
  expect(await refusal.text()).toContain("gateway_queue_max_size");
  expect(await codeOf(gateway, "/healthz")).toBe(200);
});

test("a busy status port is a warning, and messages are still taken", async () => {
  using portOwner = Bun.listen({ hostname: "127.0.0.1", port: freePort(), socket: { data() {} } });
  await using gateway = await startGateway({
    settings: { gateway_http_port: portOwner.port, gateway_log_format: "json" },
  });
  await gateway.logged("Keeping the queue");
  await gateway.publish("in", row("root.a.b", 1, { n: 1 }));
  const lines = gateway.output
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line));
  expect(lines).toContainEqual(
    expect.objectContaining({ level: "warn", message: expect.stringContaining("Set gateway_http_port") }),
  );
});

describe("the status port", () => {
  test("answers to known host names only, and accepts a POST only at /api/explain", async () => {
    await using gateway = await startGateway({
      settings: { gateway_http_names: "GW1.example", mqtt_max_message_size: 200 },
    });
    const hosts = ["localhost:1", "[::1]:9883", "gw1.example", "other.example", "127.0.0.1.other.example"];
    expect(await Promise.all(hosts.map((host) => codeOf(gateway, "/", { headers: { host } })))).toEqual([
      200, 200, 200, 403, 403,
    ]);

    const trial = (body, type = "application/json") =>
      codeOf(gateway, "/api/explain", {
        method: "POST",
        headers: { "content-type": type },
        body: JSON.stringify(body),
      });
    expect(await trial({ topic: "root.a.b.c", payload: "1" })).toBe(200);
    expect(await trial({ topic: "root.a.b.c", payload: "1" }, "text/plain")).toBe(415);
    expect(await trial({ topic: "a/#", payload: "1" })).toBe(400);
    expect(await trial([])).toBe(400);
    expect(await trial({ topic: "a", payload: "1".repeat(201) })).toBe(413);
    expect(await codeOf(gateway, "/api/status", { method: "DELETE" })).toBe(405);
    expect(await codeOf(gateway, "/nothing")).toBe(404);
  });

  test("needs a login beyond loopback, except for probes, and limits failed logins", async () => {
    await using gateway = await startGateway({
      settings: { gateway_http_host: "0.0.0.0", gateway_iotdb_password: "größe:1" },
    });
    const paths = ["/", "/metrics", "/api/view", "/api/status", "/healthz", "/readyz"];
    expect(await Promise.all(paths.map((path) => codeOf(gateway, path)))).toEqual([401, 401, 401, 401, 200, 200]);
    expect(await codeOf(gateway, "/metrics", as("root:größe:1"))).toBe(200);
    for (let n = 0; n < 30; n++) expect(await codeOf(gateway, "/", as("root:root"))).toBe(401);
    expect(await codeOf(gateway, "/", as("root:root"))).toBe(429);
  });
});
