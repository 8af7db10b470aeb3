import { stripVTControlCharacters } from "node:util";
import { runCommand } from "citty";
import { errorCode, errorText, OperatorError, SettingsError } from "../core/util/errors.ts";
import { printable } from "../core/util/log/printable.ts";
import { loadRuntime } from "../runtime/index.ts";
import { COMMIT, VERSION } from "../version.ts";
import { checkArguments, tokenise, UsageError } from "./arguments.ts";
import { type ChosenCommand, chooseCommand, helpText, resolved } from "./commands.ts";

/** From sysexits.h. */
const EXIT = { ok: 0, failure: 1, usage: 64, settings: 78 } as const;

/** Returns the exit code. A command that has reported a failure itself sets `process.exitCode` instead. */
export async function runCli(argv: readonly string[]): Promise<number> {
  let chosen: ChosenCommand | undefined;
  try {
    chosen = await chooseCommand(argv);
    await perform(chosen);
    return EXIT.ok;
  } catch (error) {
    return report(error, chosen?.path ?? []);
  }
}

async function perform(chosen: ChosenCommand): Promise<void> {
  const { path, command, definitions, args } = chosen;
  const has = (...names: string[]): boolean =>
    tokenise(args, definitions).some((token) => token.kind === "option" && names.includes(token.name));
  if (has("help", "h")) return console.log(await helpText(chosen));
  if (has("version", "v", "V"))
    return console.log(`mqtt-iotdb ${VERSION} (${COMMIT}) on ${(await loadRuntime()).name}`);
  if (path.length > 0 && !command.run) {
    const names = Object.keys(await resolved(command.subCommands ?? {}));
    throw new UsageError(`${path.join(" ")} needs one of: ${names.join(", ")}.`);
  }
  checkArguments(args, definitions);
  await runCommand(path.length === 0 ? (await chooseCommand(["run"])).command : command, { rawArgs: args });
}

function report(error: unknown, path: readonly string[]): number {
  if (error instanceof SettingsError) {
    for (const problem of error.problems) console.error(printable(problem));
    return EXIT.settings;
  }
  // EARG is citty's code for an argument that is missing or not among the choices.
  if (error instanceof UsageError || errorCode(error) === "EARG") {
    console.error(printable(stripVTControlCharacters(errorText(error))));
    console.error(`See "${["mqtt-iotdb", ...path].join(" ")} --help".`);
    return EXIT.usage;
  }
  const isExpected = error instanceof OperatorError || errorCode(error) !== undefined;
  console.error(isExpected || !(error instanceof Error) ? printable(errorText(error)) : error.stack);
  return EXIT.failure;
}
