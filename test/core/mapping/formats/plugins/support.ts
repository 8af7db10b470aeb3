import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { loadPlugins } from "../../../../../src/core/mapping/formats/plugins/load.ts";
import { MappingBudget } from "../../../../../src/core/model/budget.ts";
import { bunRuntime } from "../../../../../src/runtime/bun.ts";
import { rangeOf } from "../../../../support/bytes.ts";
import { recordingLog } from "../../../../support/log.ts";
import { testSettings } from "../../../../support/settings.ts";
import { tempFolder } from "../../../../support/tools.ts";

export const ARRIVAL = 1_760_000_000_000;

/** Real plug-ins on real threads. `format` takes payloads, or [payload, clientId] pairs, and numbers them from 0. */
export async function load(files, written = {}) {
  const folder = tempFolder("plugins");
  for (const [name, source] of Object.entries(files)) writeFileSync(join(folder, name), source);
  const runtime = bunRuntime();
  const spawned = [];
  const modules = { spawn: (path) => spawned.push(path) && runtime.modules.spawn(path) };
  const log = recordingLog();
  const settings = testSettings({ gateway_plugin_dir: folder, ...written });
  const plugins = await loadPlugins({ runtime: { ...runtime, modules }, settings, log });

  async function format(name, payloads, precision = "ms") {
    const messages = payloads.map((entry, seq) => {
      const [payload, clientId = "pump7"] = Array.isArray(entry) ? entry : [entry];
      const origin = { topic: "farm/p1", clientId, username: "ann" };
      return { seq, origin, payload: rangeOf(payload), qos: 1, receivedAt: ARRIVAL + seq };
    });
    const output = { rows: [], problems: [] };
    const context = {
      precision,
      devicePrefix: "root.mqtt",
      budget: new MappingBudget(),
      arrivalTime: (message) => message.receivedAt,
    };
    await plugins.format(name, messages, context, output);
    return {
      rows: output.rows.map(({ message, shape, time, values }) => ({ seq: message.seq, ...shape, time, values })),
      problems: output.problems.map(({ message, cause, reason }) => ({ seq: message.seq, cause, reason })),
    };
  }

  return { folder, log, spawned, loaded: plugins, names: plugins.names, format, [Symbol.dispose]: plugins.close };
}

/** A plug-in that runs each payload as the body of an async function, with `row(value)` at hand. */
export const SCRIPTED = {
  "scripted.ts": `
    const AsyncFunction = (async () => {}).constructor;
    const row = (value: unknown, more = {}) => ({ device: "d", measurements: ["v"], values: [value], ...more });
    export default {
      name: "Scripted",
      format: (payload: Uint8Array, context) =>
        new AsyncFunction("row", "context", "payload", new TextDecoder().decode(payload))(row, context, payload),
    };`,
};
