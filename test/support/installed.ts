import { expect } from "bun:test";
import { startGateway } from "./gateway.ts";
import { sharedIotdb, uniquePath } from "./iotdb.ts";
import { eventually } from "./tools.ts";

export const PLUGIN = `export default {
  name: "Byte",
  format: (payload: Uint8Array) => [{ device: "d", timestamp: 1, measurements: ["v"], values: [payload[0]] }],
};`;

/** Files that a bare Bun would obey if it found them in its working folder. */
const STRAY_FILES = {
  ".env": "MQTT_IOTDB_ENABLE_MQTT_SERVICE=false",
  "bunfig.toml": 'preload = ["./preload.js"]',
  "preload.js": "process.exit(99);",
};

export async function expectStored(iotdb, prefix, value) {
  const expected = { "d.v": { type: "DOUBLE", points: [[1, value.toFixed(1)]] } };
  await eventually(async () => expect(await iotdb.seriesUnder(prefix)).toEqual(expected), { timeout: 90_000 });
}

/** Starts a gateway with `command`, and checks that a row from a plug-in reaches the real IoTDB. */
export async function storeRowThrough(command, env = {}, { files = STRAY_FILES, ...more } = {}) {
  const [iotdb, prefix] = [await sharedIotdb(), uniquePath()];
  const settings = { gateway_device_prefix: prefix, mqtt_payload_formatter: "Byte", gateway_plugin_timeout: "60s" };
  const gateway = await startGateway({
    iotdb,
    command,
    env,
    settings: { ...settings, ...more.settings },
    files: { ...files, "ext/mqtt/byte.ts": PLUGIN },
  });
  await gateway.publish("t", Uint8Array.of(200));
  await expectStored(iotdb, prefix, 200);
  return gateway;
}
