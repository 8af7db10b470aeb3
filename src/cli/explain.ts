import process from "node:process";
import { buffer } from "node:stream/consumers";
import { defineCommand } from "citty";
import { type Explanation, explain } from "../core/mapping/explain.ts";
import { loadPlugins } from "../core/mapping/formats/plugins/load.ts";
import { Births } from "../core/mapping/formats/sparkplug/births.ts";
import { printable } from "../core/util/log/printable.ts";
import { commonArgs, jsonArg, openContext, UsageError } from "./common.ts";

export default defineCommand({
  meta: { name: "explain", description: "Shows what the payload on standard input would become, and writes nothing" },
  args: {
    ...commonArgs,
    ...jsonArg,
    topic: { type: "string", required: true, description: "The topic that it is published to" },
    client: { type: "string", default: "client", description: "The client id, for {client} and plug-ins" },
    user: { type: "string", default: "user", description: "The user name, for {user} and plug-ins" },
    precision: { type: "enum", options: ["ms", "us", "ns"], default: "ms", description: "IoTDB's timestamp_precision" },
  },
  async run(invocation): Promise<void> {
    const { topic, client: clientId, user: username, precision, json } = invocation.args;
    if (topic === "" || /[+#]/.test(topic)) {
      throw new UsageError(`--topic must be a topic that a device publishes to, without + or #, not "${topic}"`);
    }
    const context = await openContext(invocation);
    if (process.stdin.isTTY) console.error("Type or paste the payload, then press Enter and Ctrl-D.");
    const payload = await buffer(process.stdin);
    const plugins = await loadPlugins(context);
    const request = { topic, payload, clientId, username, precision };
    const explanation = await explain(context, { plugins, births: new Births() }, request).finally(() =>
      plugins.close(),
    );
    console.log(json ? JSON.stringify(explanation) : describe(explanation));
    if (explanation.outcome === "rejected") process.exitCode = 1;
  },
});

function describe({ route, formatter, outcome, rows, problems, notices, filteredRecords }: Explanation): string {
  const lines = [`Route: ${route ?? "(no route matches)"}`, `Formatter: ${formatter}`];
  for (const { time, date, timeFrom, points } of rows) {
    lines.push("", `Time: ${date} (${time}, ${timeFrom === "arrival" ? "the arrival time" : "from the payload"})`);
    const width = points.reduce((widest, { series }) => Math.max(widest, series.length), 0);
    for (const { series, type, category, value } of points) {
      const shown = type === "TEXT" || type === "STRING" ? JSON.stringify(value) : value;
      lines.push(`  ${series.padEnd(width)}  ${category ? category.padEnd(11) : ""}${type.padEnd(9)}  ${shown}`);
    }
  }
  if (problems.length > 0) lines.push("");
  for (const { cause, reason } of problems) lines.push(`Rejected (${cause}): ${reason}`);
  for (const { text, remedy } of notices) lines.push("", `Notice: ${text}.`, `Remedy: ${remedy}.`);
  if (filteredRecords > 0) lines.push("", `Records left out by keep_if: ${filteredRecords}`);
  else if (outcome === "ignored") {
    lines.push(
      "",
      `Not stored: ${formatter === "none" ? "the topic is only for subscribers" : "it holds no reading"}.`,
    );
  }
  return lines.map(printable).join("\n");
}
