import { describe, expect, test } from "bun:test";
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { loadConfiguration, requireEnabled } from "../../src/config/load.ts";
import { tempFolder } from "../support/tools.ts";

const DATANODE = "conf/iotdb-datanode.properties";

function homeWith(files) {
  const home = tempFolder("settings");
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(home, path)), { recursive: true });
    writeFileSync(join(home, path), content);
  }
  return home;
}

async function settingsOf(sources) {
  return (await loadConfiguration(sources)).settings;
}

function load(content, { set, env = {} } = {}) {
  return loadConfiguration({ conf: join(homeWith({ [DATANODE]: content }), DATANODE), set, env });
}

async function problemsOf(content, options) {
  const { problems } = await load(content, options).catch((error) => error);
  return problems?.map((problem) => problem.replace(/^\S*\/conf\/iotdb-datanode.properties/, "file"));
}

describe("sources", () => {
  test("--set overrides the environment, which overrides the files, and a later file overrides an earlier one", async () => {
    const keys = ["dn_rpc_port", "gateway_http_port", "mqtt_port", "gateway_tls_port", "gateway_ws_port"];
    const from = (first, value) =>
      keys
        .slice(first)
        .map((key) => `${key}=${value}`)
        .join("\n");
    const home = homeWith({
      "conf/iotdb-system.properties": from(0, 1),
      "conf/iotdb-common.properties": from(1, 2),
      [DATANODE]: from(2, 3),
    });
    const env = { IOTDB_HOME: home, MQTT_IOTDB_GATEWAY_TLS_PORT: "4", MQTT_IOTDB_GATEWAY_WS_PORT: "4" };
    const { settings, written } = await loadConfiguration({ env, set: ["gateway_ws_port=5"] });
    expect(keys.map((key) => settings[key])).toEqual([1, 2, 3, 4, 5]);
    expect(keys.slice(2).map((key) => written.get(key).where)).toEqual([
      `${home}/${DATANODE}:1`,
      "MQTT_IOTDB_GATEWAY_TLS_PORT",
      "--set",
    ]);
  });

  test("IOTDB_CONF counts from IOTDB_HOME, and stands alone when absolute", async () => {
    const home = homeWith({ "etc/iotdb-system.properties": "mqtt_port=7" });
    expect((await settingsOf({ env: { IOTDB_HOME: home, IOTDB_CONF: "etc" } })).mqtt_port).toBe(7);
    expect((await settingsOf({ env: { IOTDB_CONF: join(home, "etc") } })).mqtt_port).toBe(7);
  });

  test("with no file, the defaults apply and the service is on", async () => {
    const home = homeWith({});
    expect(await settingsOf({ env: { IOTDB_HOME: home } })).toMatchObject({
      enable_mqtt_service: true,
      mqtt_host: "127.0.0.1",
      gateway_iotdb_urls: [{ host: "127.0.0.1", port: 6667 }],
      gateway_data_dir: `${home}/data/mqtt-iotdb`,
      gateway_plugin_dir: `${home}/ext/mqtt`,
    });
  });

  test("a --conf that names nothing is an error", async () => {
    await expect(settingsOf({ conf: "/nowhere/conf", env: {} })).rejects.toThrow("nothing at /nowhere/conf");
  });

  test("a file has to turn the service on", async () => {
    const [silent, off] = [await load("mqtt_port=1"), await load("\nenable_mqtt_service=false")];
    expect(() => requireEnabled(silent)).toThrow("Add this line: enable_mqtt_service=true");
    expect(() => requireEnabled(off)).toThrow(/properties:2: .*Change it to: enable_mqtt_service=true/);
  });

  test("the data folder is systemd's, or else the user's", async () => {
    const folder = async (env) => (await load("", { env })).settings.gateway_data_dir;
    expect(await folder({ STATE_DIRECTORY: "/var/lib/a:/var/lib/b", IOTDB_HOME: "/opt" })).toBe("/var/lib/a");
    expect(await folder({ HOME: "/home/pi" })).toBe("/home/pi/.local/state/mqtt-iotdb");
  });

  test("a relative path counts from its file, and plug-ins lie beside the conf folder", async () => {
    const { settings, folder } = await load("gateway_acl_file=acl", { set: ["gateway_data_dir=here"] });
    expect(settings.gateway_acl_file).toBe(join(folder, "acl"));
    expect(settings.gateway_data_dir).toBe(join(process.cwd(), "here"));
    expect(settings.gateway_plugin_dir).toBe(join(folder, "../ext/mqtt"));
  });

  test("IoTDB's wildcard address means this machine, and does not open the gateway to others", async () => {
    const { settings, warnings } = await load("dn_rpc_address=0.0.0.0\ndn_rpc_port=7000");
    expect(settings).toMatchObject({ mqtt_host: "127.0.0.1", gateway_iotdb_urls: [{ host: "127.0.0.1", port: 7000 }] });
    expect(warnings).toEqual([expect.stringContaining("add: mqtt_host=0.0.0.0")]);
  });

  test("routes keep the order of the file, and an override changes one option", async () => {
    const env = { MQTT_IOTDB_GATEWAY_ROUTE__Z__TYPE__Total: "INT64" };
    const file = "gateway_route.z.topic=a/#\ngateway_route.1.topic=b/#\ngateway_route.z.formatter=line";
    const { routes } = (await load(file, { env, set: ["gateway_route.z.formatter=auto"] })).settings;
    expect(routes.map(({ name }) => name)).toEqual(["z", "1"]);
    expect([...routes[0].options].map(([option, { value }]) => `${option}=${value}`)).toEqual([
      "topic=a/#",
      "formatter=auto",
      "type.Total=INT64",
    ]);
  });
});

describe("a file as people save it", () => {
  const text = "enable_mqtt_service=true\n# Grüße\ngateway_iotdb_password=grüße\nmqtt_port=1884\n";
  const utf16 = Buffer.from(text.replaceAll("\n", "\r\n"), "utf16le");
  test.each([
    ["with a byte-order mark", `\ufeff${text}`],
    ["with CRLF", text.replaceAll("\n", "\r\n")],
    ["with CR alone", text.replaceAll("\n", "\r")],
    ["in UTF-16", Buffer.concat([Buffer.from([0xff, 0xfe]), utf16])],
    ["in big-endian UTF-16 with no mark", Buffer.from(utf16).swap16()],
    [
      "with a Latin-1 comment in UTF-8",
      Buffer.concat([Buffer.from("#é ", "latin1"), Buffer.from(`\n${text.replace("# Grüße\n", "")}`)]),
    ],
    ["in Latin-1", Buffer.from(text, "latin1")],
    ["with stray spaces and capitals", text.replace("true", "TRUE").replace(/^(\w+)=(.*)/gm, "  $1\u00a0= $2 \t")],
    [
      "in Java's other forms",
      text
        .replace("service=", "service:")
        .replace("# ", "! ")
        .replace("=grü", " gr\\u00fc")
        .replace("18", "18\\\r\n   "),
    ],
  ])("%s", async (_, content) => {
    const { settings, written } = await load(content);
    expect(settings).toMatchObject({ enable_mqtt_service: true, gateway_iotdb_password: "grüße", mqtt_port: 1884 });
    expect(written.get("mqtt_port").where).toEndWith(":4");
  });

  test("two encodings within a setting are refused, but not within a comment", async () => {
    const mixed = (start) => Buffer.concat([Buffer.from(`${text}\n${start}ü`), Buffer.from("ß", "latin1")]);
    expect((await load(mixed("# "))).settings.gateway_iotdb_password).toBe("grüße");
    const line = text.split("\n").length + 1;
    expect(await problemsOf(mixed("gateway_iotdb_password="))).toEqual([
      expect.stringContaining(`:${line}: this line mixes UTF-8 with another encoding`),
    ]);
  });

  test("a binary file is refused", async () => {
    expect(await problemsOf(Buffer.from("PK\x03\x04\0\0\x08abc"))).toEqual([
      expect.stringContaining("not a text file"),
    ]);
  });
});

describe("mistakes", () => {
  test.each([
    ["mqtt_port=18 83", 'file:1: mqtt_port must be 1 to 65535, not "18 83"'],
    ["gateway_queue_max_size=1 GiG", "gateway_queue_max_size must be a size such as 64MiB"],
    [
      "gateway_queue_maxsize=1GiB",
      "file:1: gateway_queue_maxsize is not a setting. Did you mean gateway_queue_max_size?",
    ],
    ["gateway_iotdb_user=a", "Did you mean gateway_iotdb_username?"],
    ["gateway_http_pass=a", "Did you mean gateway_http_password?"],
    ["gateway_mqtt_port=1", "Did you mean mqtt_port?"],
    ["gateway_route.topic=a", "gateway_route.<name>.<option>"],
    ['gateway_data_dir="/data"', "Leave out the quotes."],
    ["gateway_data_dir=/data # the stick", "A comment needs a line of its own"],
    ["dn_rpc_address=10.0.0.5:6667", "dn_rpc_address must be a host name or an IP address, without a port"],
  ])("%s", async (line, expected) => {
    expect(await problemsOf(line)).toEqual([expect.stringContaining(expected)]);
  });

  test.each([
    ['gateway_route.a.topic="farm/+"', "The quotes are part of the value"],
    ["gateway_route.a.device=“root.farm.p1”", "The quotes are part of the value"],
    ["gateway_route.a.device=root.farm.p1 # the pump", "A comment needs a line of its own"],
    ["gateway_route.a.topic=farm/p1 ; the pump", "A comment needs a line of its own"],
    ["gateway_route.a.include=rpm // only this", "A comment needs a line of its own"],
    ["gateway_route.a.topic=farm/*", "* is not a wildcard"],
    ["queue_max_size=1GiB", "is ignored. Did you mean gateway_queue_max_size?"],
    ["iotdb_user=a", "is ignored. Did you mean gateway_iotdb_username?"],
    ["route.Pumps.topic=a", "is ignored. Did you mean gateway_route.Pumps.topic?"],
  ])("%s is a warning", async (line, expected) => {
    expect((await load(line)).warnings).toEqual([expect.stringContaining(expected)]);
  });

  test("wildcards, patterns and quoted path levels are no mistakes", async () => {
    const options = ["topic=farm/+/#", "include=temp*", "device=root.`a b`.{client}", "separator=;"];
    expect((await load(options.map((option) => `gateway_route.a.${option}`).join("\n"))).warnings).toEqual([]);
  });

  test("are all shown at once, with their lines", async () => {
    const problems = await problemsOf("other=a\\\n b\nmqtt_port=0\n\ngateway_queue_full=yes", { set: ["mqtt_hots=a"] });
    expect(problems.map((problem) => problem.split(": ")[0])).toEqual(["--set", "file:3", "file:5"]);
  });

  test("IoTDB's other keys are left alone, but a typo in one of ours is pointed out", async () => {
    const file = "cn_rpc_thrift_compression_enable=x\nmqtt_data_path=data\nconstructor=1\nmqtt_prot=1";
    const { warnings } = await load(file, { env: { MQTT_IOTDB_SERVICE_HOST: "10.0.0.1" } });
    expect(warnings).toEqual([
      expect.stringContaining("mqtt_prot is not a setting, and is ignored. Did you mean mqtt_port?"),
    ]);
  });

  test("a password may look like anything, and an empty value unsets an optional key", async () => {
    const { settings } = await load('gateway_iotdb_password="a #b=c"\ngateway_ws_port=80', {
      set: ["gateway_ws_port="],
    });
    expect(settings).toMatchObject({ gateway_iotdb_password: '"a #b=c"', gateway_ws_port: undefined });
  });
});
