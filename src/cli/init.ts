import { mkdir, open, stat } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import process from "node:process";
import { defineCommand } from "citty";
import { defaultFolder, fromOverrides } from "../config/read-entries.ts";
import { KEYS } from "../config/settings.ts";
import { settingsTemplate } from "../config/template.ts";
import { classifyEntries, isSecret, readKeys } from "../config/validate.ts";
import { sourceKeys } from "../core/sources/options.ts";
import { errorCode, errorText, OperatorError, SettingsError } from "../core/util/errors.ts";
import { path as pathKind } from "../core/util/option-kinds.ts";
import { commonArgs, inputsOf } from "./common.ts";
import { secretMode } from "./edit-file.ts";

export default defineCommand({
  meta: { name: "init", description: "Writes a commented settings file" },
  args: {
    conf: { ...commonArgs.conf, description: "The .properties file to write, or its folder" },
    set: { ...commonArgs.set, description: "A setting to fill in; may be repeated" },
    print: { type: "boolean", description: "Prints the text instead" },
    force: { type: "boolean", description: "Replaces a file that is there" },
  },
  async run(invocation): Promise<void> {
    const { conf, set = [] } = inputsOf(invocation);
    const chosen = readChoices(set);
    const text = settingsTemplate(chosen);
    if (invocation.args.print) return void process.stdout.write(text);
    const file = await fileFor(conf);
    try {
      await mkdir(dirname(file), { recursive: true });
      await using handle = await open(file, invocation.args.force ? "w" : "wx", 0o644);
      if (Object.keys(chosen).some(isSecret)) await handle.chmod(secretMode(file));
      await handle.writeFile(text);
    } catch (error) {
      if (errorCode(error) === "EEXIST") throw new OperatorError(`${file} exists. To replace it, add --force.`);
      throw new OperatorError(`Cannot write ${file}. Name another place with --conf, or use sudo. ${errorText(error)}`);
    }
    console.log(`Wrote ${file}. Edit it, then run: mqtt-iotdb check --connect --conf ${file}`);
  },
});

/** Paths are made absolute, because a relative path in the file would start from the file's folder. */
function readChoices(overrides: readonly string[]): Record<string, string> {
  const entries = fromOverrides(overrides);
  const { written, sourceEntries, problems: unknown } = classifyEntries(entries);
  const { values, problems } = readKeys(KEYS, written);
  if (unknown.length + problems.length > 0) throw new SettingsError(...unknown, ...problems);
  const chosen = Object.fromEntries(entries.map(({ name, value }) => [name, value]));
  for (const name of written.keys()) if (KEYS[name].kind === pathKind) chosen[name] = String(values[name] ?? "");
  for (const options of sourceEntries.values()) {
    for (const [option, { name, value }] of options) {
      if (value && sourceKeys[option as keyof typeof sourceKeys]?.kind === pathKind) chosen[name] = resolve(value);
    }
  }
  return chosen;
}

async function fileFor(conf: string | undefined): Promise<string> {
  const found = conf === undefined ? undefined : await stat(conf).catch(() => undefined);
  if (conf !== undefined && (found ? !found.isDirectory() : /\.(properties|conf|txt)$/.test(conf))) return conf;
  return join(conf ?? defaultFolder(process.env), "iotdb-datanode.properties");
}
