import { expect, test } from "bun:test";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { listSettings } from "../../src/cli/check/report.ts";
import { loadConfiguration } from "../../src/config/load.ts";
import { tempFolder } from "../support/tools.ts";

function load(options, others = [], env = {}) {
  const all = Object.entries({ url: "mqtt://broker", topics: "plant/#", ...options });
  return loadConfiguration({
    env,
    set: [...all.map(([key, value]) => `gateway_source.plant.${key}=${value}`), ...others],
  });
}

test.each([
  ["mqtt://broker", { host: "broker", port: 1883, isSecure: false, webSocketPath: undefined }],
  ["MQTTS://broker/", { port: 8883, isSecure: true, webSocketPath: undefined }],
  ["tcp://[fd00::1]:1884", { host: "fd00::1", port: 1884, text: "tcp://[fd00::1]:1884" }],
  ["ws://broker:80", { port: 80, webSocketPath: "/" }],
  ["wss://broker/mqtt?token=abc", { port: 443, webSocketPath: "/mqtt?token=abc", text: "wss://broker:443/mqtt" }],
])("the url %s is understood", async (url, expected) => {
  expect((await load({ url })).settings.sources[0].url).toMatchObject(expected);
});

test.each([
  [{ url: "" }, "plant.url is missing"],
  [{ url: "broker:1883" }, "plant.url must be one address"],
  [{ url: "http://broker" }, "plant.url must be"],
  [{ url: "mqtt://a:1883,mqtt://b:1883" }, "plant.url must be"],
  [{ url: "mqtt://broker/plant" }, "plant.url must be"],
  [{ url: "mqtt://ann:s3cret@broker" }, "with no login in it"],
  [{ url: '"mqtt://broker"' }, "Leave out the quotes"],
  [{ topics: "" }, "plant.topics is missing"],
  [{ topics: "a/#/b" }, "plant.topics must be"],
  [{ topics: "$share/g" }, "plant.topics must be"],
  [{ topics: '["a/b", "c"]' }, "plant.topics must be"],
  [{ topics: "a/b # the pumps" }, "A comment needs a line of its own"],
  [{ qos: 3 }, "plant.qos must be 0 to 2"],
  [{ retained: "yes" }, "changed or skip or store"],
  [{ topic: "a" }, "Did you mean gateway_source.plant.topics?"],
  [{ user: "ann" }, "Did you mean gateway_source.plant.username?"],
  [{ password: "s3cret" }, "plant.username is missing"],
  [{ username: "ann", password: "s3cret", password_file: "file" }, "are both set"],
  [{ url: "mqtts://broker", cert: "cert.pem" }, "plant.key is missing"],
  [{ ca: "ca.pem" }, "does not use TLS"],
  [{ url: "mqtt://localhost" }, "set mqtt_port=off"],
])("%j is refused, with no password in the message", async (options, text) => {
  const { message } = await load(options).catch((error) => error);
  expect(message).toContain(text);
  expect(message).not.toContain("s3cret");
});

test("a source may have the gateway's usual port only where the gateway does not listen", async () => {
  await load({ url: "mqtt://localhost" }, ["mqtt_port=OFF"]);
  await load({ url: "mqtt://127.0.0.2" });
  await expect(load({ url: "mqtt://127.0.0.2" }, ["mqtt_host=0.0.0.0"])).rejects.toThrow("this gateway itself");
});

test("a name must be plain, and two sources at one broker need two client ids", async () => {
  await expect(load({}, ['gateway_source.a"b.url=mqtt://other'])).rejects.toThrow("a source's name must be");
  const twin = ["url=mqtt://broker:1883", "topics=a", "client_id=x"].map((line) => `gateway_source.twin.${line}`);
  await expect(load({ client_id: "x" }, twin)).rejects.toThrow("Give each its own");
});

test("the environment adds to a file, paths start at the file's folder, and check hides the password", async () => {
  const folder = tempFolder();
  const conf = join(folder, "gateway.properties");
  writeFileSync(conf, "\ufeffgateway_source.plant.url = mqtts://broker\r\ngateway_source.plant.ca=ca.pem\r\n");
  const prefix = "MQTT_IOTDB_GATEWAY_SOURCE__";
  const env = {
    [`${prefix}PLANT__TOPICS`]: "Plant/#, $share/g/meters/+ ,",
    [`${prefix}PLANT__USERNAME`]: "ann",
    [`${prefix}PLANT__PASSWORD`]: '"s3cret #"',
    [`${prefix}UNUSED__URL`]: "",
  };
  const configuration = await loadConfiguration({ conf, env });
  expect(configuration.settings.sources).toMatchObject([
    {
      topics: ["Plant/#", "$share/g/meters/+"],
      ca: join(folder, "ca.pem"),
      password: '"s3cret #"',
      qos: 1,
      retained: "changed",
    },
  ]);
  expect(listSettings(configuration)["gateway_source.plant.password"].value).toBe("********");
});

test("a * in a filter, and a gateway with no input at all, are warned of", async () => {
  expect((await load({ topics: "plant/*" })).warnings).toEqual([expect.stringContaining("not a wildcard")]);
  const { warnings } = await loadConfiguration({ env: {}, set: ["mqtt_port=off"] });
  expect(warnings).toEqual([expect.stringContaining("no message can arrive")]);
});
