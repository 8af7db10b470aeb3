import process from "node:process";
import { defineCommand } from "citty";
import { loadPlugins } from "../core/mapping/formats/plugins/load.ts";
import { Births } from "../core/mapping/formats/sparkplug/births.ts";
import { suggestRoute } from "../core/mapping/suggest/suggest.ts";
import { checkedFilter, tokenise } from "./arguments.ts";
import { commonArgs, inputsOf, jsonArg, openContext, UsageError } from "./common.ts";
import { type AppliedRoute, applyRoute } from "./suggest/apply.ts";
import { gatherSamples } from "./suggest/samples.ts";

const args = {
  ...commonArgs,
  ...jsonArg,
  topic: { type: "string", required: true, description: "The topic, or a filter with + or # for similar devices" },
  option: { type: "string", valueHint: "name=value", description: "A route option that you choose; may be repeated" },
  apply: { type: "boolean", description: "Adds the route to the settings, reloads, and replays the topic's rejects" },
} as const;

export default defineCommand({
  meta: { name: "suggest", description: "Writes a route for a topic, from standard input or from its latest messages" },
  args,
  async run(invocation): Promise<void> {
    const { topic, apply, json } = invocation.args;
    checkedFilter(topic);
    const options = chosenOptions(invocation.rawArgs);
    const context = await openContext(invocation);
    const samples = await gatherSamples(context, topic);
    const plugins = await loadPlugins(context);
    const parts = { plugins, births: new Births() };
    const suggestion = await suggestRoute(context, parts, { topic, samples, options }).finally(() => plugins.close());
    if (!json) console.log(suggestion.text.trimEnd());
    let applied: AppliedRoute | undefined;
    try {
      const say = (text: string): void => (json ? undefined : console.log(text));
      if (apply) applied = await applyRoute(context, inputsOf(invocation), { topic, suggestion, say });
    } finally {
      if (json) console.log(JSON.stringify({ ...suggestion, applied: applied ?? null }));
    }
    if (!suggestion.isReady && suggestion.series.length === 0) process.exitCode = 1;
  },
});

function chosenOptions(rawArgs: readonly string[]): Record<string, string> {
  const entries = tokenise(rawArgs, args).flatMap((token) => {
    if (token.kind !== "option" || token.name !== "option") return [];
    const [, option, value] = /^(?:gateway_route\.[^.=]+\.)?([^=]+)=(.+)$/s.exec(token.value?.trim() ?? "") ?? [];
    if (!option || !value) throw new UsageError("--option needs name=value, such as time_zone=Europe/Berlin.");
    if (option.trim() === "topic") throw new UsageError("Give the route's topic with --topic.");
    return [[option.trim(), value.trim()] as const];
  });
  return Object.fromEntries(entries);
}
