import { stripVTControlCharacters } from "node:util";
import type { ArgsDef, CommandDef, Resolvable, SubCommandsDef } from "citty";
import { renderUsage } from "citty";
import { didYouMean, tokenise, UsageError } from "./arguments.ts";
import { commonArgs } from "./common.ts";

/** Each is loaded when it is asked for, so that a running gateway does not keep the others in memory. */
const subCommands: SubCommandsDef = {
  run: async () => (await import("./run.ts")).default,
  check: async () => (await import("./check.ts")).default,
  init: async () => (await import("./init.ts")).default,
  status: async () => (await import("./status.ts")).default,
  topics: async () => (await import("./topics.ts")).default,
  watch: async () => (await import("./watch.ts")).default,
  health: async () => (await import("./health.ts")).default,
  explain: async () => (await import("./explain.ts")).default,
  suggest: async () => (await import("./suggest.ts")).default,
  rejects: async () => (await import("./rejects.ts")).default,
  drain: async () => (await import("./drain.ts")).default,
  passwd: async () => (await import("./passwd.ts")).default,
};

const root: CommandDef = {
  meta: { description: "A store-and-forward MQTT broker for Apache IoTDB. Without a command, it runs the gateway" },
  args: { ...commonArgs, version: { type: "boolean", description: "Shows the version, commit and runtime" } },
  subCommands,
};

export interface ChosenCommand {
  /** Such as ["rejects", "list"]. */
  readonly path: readonly string[];
  readonly command: CommandDef;
  readonly definitions: ArgsDef;
  /** The command line without the command's name. */
  readonly args: string[];
}

export async function resolved<T>(value: Resolvable<T>): Promise<T> {
  return typeof value === "function" ? (value as () => T | Promise<T>)() : value;
}

/** Finds the command by its name, which may come before or after `--conf` and `--set`. */
export async function chooseCommand(
  args: readonly string[],
  command = root,
  path: readonly string[] = [],
): Promise<ChosenCommand> {
  const definitions = await resolved(command.args ?? {});
  const children = await resolved(command.subCommands ?? {});
  const names = Object.keys(children);
  const word = tokenise(args, { ...commonArgs, ...definitions }).find((token) => token.kind === "positional");
  if (!word || names.length === 0) return { path, command, definitions, args: [...args] };
  const child = names.includes(word.value) ? children[word.value] : undefined;
  if (child) return chooseCommand(args.toSpliced(word.index, 1), await resolved(child), [...path, word.value]);
  if (word.value === "help") return chooseCommand([...args.toSpliced(word.index, 1), "--help"], command, path);
  // The word may be the value of a misspelt option, which is then the thing to point out.
  if (args[word.index - 1]?.startsWith("-")) return { path, command, definitions, args: [...args] };
  const hint = word.value.endsWith(".properties")
    ? ` Did you mean --conf ${word.value}?`
    : didYouMean(word.value, names);
  throw new UsageError(`There is no command "${[...path, word.value].join(" ")}".${hint}`);
}

const EXAMPLES = [
  "mqtt-iotdb --conf iotdb-datanode.properties",
  "mqtt-iotdb run --set mqtt_host=0.0.0.0 --set gateway_iotdb_urls=10.0.0.5:6667",
  "mqtt-iotdb init --conf conf --set gateway_iotdb_urls=10.0.0.5:6667",
  "mqtt-iotdb check --conf conf --connect",
  `echo '{"temp":21.5}' | mqtt-iotdb explain --topic farm/p1 --set mqtt_payload_formatter=auto`,
  "mqtt-iotdb suggest --topic farm/p1 < sample.json",
  "mqtt-iotdb suggest --topic 'farm/+' --option time_zone=Europe/Berlin --apply",
  "mqtt-iotdb status --json",
  "mqtt-iotdb health",
  "mqtt-iotdb topics --problems",
  "mqtt-iotdb topics --topic farm/p7 --forget",
  "mqtt-iotdb watch --topic 'farm/#'",
  "mqtt-iotdb rejects list --since 2h",
  "mqtt-iotdb rejects show 42",
  "mqtt-iotdb rejects replay --topic 'farm/#'",
  "mqtt-iotdb rejects drop --cause payload",
  "mqtt-iotdb drain --set gateway_data_dir=/media/card/var/lib/mqtt-iotdb",
  "mqtt-iotdb passwd pump7",
];

export async function helpText({ path, command }: ChosenCommand): Promise<string> {
  const name = ["mqtt-iotdb", ...path].join(" ");
  const usage = await renderUsage({ ...command, meta: { ...(await resolved(command.meta ?? {})), name } });
  const examples = EXAMPLES.filter((example) => example.includes(name)).map((example) => `  ${example}`);
  const plain = stripVTControlCharacters(usage).replace(/ +$/gm, "").trimEnd();
  return [plain, "", "EXAMPLES", "", ...examples].join("\n");
}
