import process from "node:process";
import { buffer } from "node:stream/consumers";
import { defineCommand } from "citty";
import { connectToGateway } from "../control/client.ts";
import { askingParts } from "../core/gateway/explainer.ts";
import { type CurrentLookups, directLookups, noLookups } from "../core/gateway/lookups.ts";
import { createIotdb } from "../core/iotdb/iotdb.ts";
import { type ExplainParts, type Explanation, explain } from "../core/mapping/explain.ts";
import { loadPlugins } from "../core/mapping/formats/plugins/load.ts";
import { Births } from "../core/mapping/formats/sparkplug/births.ts";
import { isValidTopic } from "../core/model/topics.ts";
import { SettingsError } from "../core/util/errors.ts";
import { printable } from "../core/util/log/printable.ts";
import { whyNotStored } from "../status/format.ts";
import { type CliContext, commonArgs, jsonArg, openContext, UsageError } from "./common.ts";

const NO_BIRTHS = "No running gateway was asked, so it is assumed that no Sparkplug birth has arrived.";
const ADDRESS_KEYS = ["gateway_iotdb_urls", "dn_rpc_address", "dn_rpc_port"] as const;

export default defineCommand({
  meta: { name: "explain", description: "Shows what the payload on standard input would become, and writes nothing" },
  args: {
    ...commonArgs,
    ...jsonArg,
    topic: { type: "string", required: true, description: "The topic that it is published to" },
    client: { type: "string", default: "client", description: "The client id, for {client} and plug-ins" },
    user: { type: "string", default: "user", description: "The user name, for {user} and plug-ins" },
    precision: {
      type: "enum",
      options: ["ms", "us", "ns"],
      description: "IoTDB's timestamp_precision, if it cannot be asked; by default ms",
    },
    offline: { type: "boolean", description: "Asks neither a running gateway nor IoTDB" },
  },
  async run(invocation): Promise<void> {
    const { topic, client: clientId, user: username, precision, offline, json } = invocation.args;
    if (!isValidTopic(topic)) {
      throw new UsageError(`--topic must be a topic that a device publishes to, without + or #, not "${topic}"`);
    }
    const context = await openContext(invocation);
    if (process.stdin.isTTY) console.error("Type or paste the payload, then press Enter and Ctrl-D.");
    const payload = await buffer(process.stdin);
    const plugins = await loadPlugins(context);
    const request = { topic, payload, clientId, username, precision };
    const gateway = offline ? undefined : await connectToGateway(context).catch(() => undefined);
    const births = await gateway?.sparkplugBirths(topic).catch(() => undefined);
    const parts: ExplainParts = {
      plugins,
      births: new Births(births && { entries: () => births, get() {}, put() {}, delete() {} }),
      ...(!offline && askingParts(lookupsThrough(context, gateway))),
    };
    const found = await explain(context, parts, request).finally(() => plugins.close());
    const lacksBirths = found.formatter === "sparkplug" && !births && found.outcome === "rejected";
    const explanation = lacksBirths ? { ...found, assumptions: [...found.assumptions, NO_BIRTHS] } : found;
    console.log(json ? JSON.stringify(explanation) : describe(explanation));
    if (explanation.outcome === "rejected") process.exitCode = 1;
  },
});

/** A running gateway comes first, since it still knows its series while IoTDB is down. IoTDB is asked next. */
function lookupsThrough(context: CliContext, gateway: CurrentLookups | undefined): CurrentLookups {
  const ask = async <T>(question: (lookups: CurrentLookups) => Promise<T>): Promise<T> =>
    (gateway && (await question(gateway).catch(() => undefined))) ?? question(await ownLookups(context));
  return {
    seriesTypes: (shapes) => ask((lookups) => lookups.seriesTypes(shapes)),
    existingDevices: (paths) => ask((lookups) => lookups.existingDevices(paths)),
  };
}

async function ownLookups(context: CliContext): Promise<CurrentLookups> {
  const { files, written } = context.configuration;
  // Without any settings, the default login would go to whatever listens on the default port.
  if (files.length === 0 && !ADDRESS_KEYS.some((key) => written.has(key)))
    return noLookups("No settings name an IoTDB");
  try {
    return directLookups(context.runtime.clock, await createIotdb(context));
  } catch (error) {
    if (!(error instanceof SettingsError)) throw error;
    return noLookups(`IoTDB cannot be asked (${error.problems[0]})`);
  }
}

function describe(explanation: Explanation): string {
  const { route, formatter, outcome, rows, problems, notices, filteredRecords, assumptions } = explanation;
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
  else if (outcome === "ignored") lines.push("", `Not stored: ${whyNotStored(formatter)}.`);
  if (assumptions.length > 0) lines.push("", ...assumptions);
  return lines.map(printable).join("\n");
}
