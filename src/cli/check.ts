import process from "node:process";
import { defineCommand } from "citty";
import { SettingsError } from "../core/util/errors.ts";
import { printable } from "../core/util/log/printable.ts";
import { checkEnvironment } from "./check/connect.ts";
import { checkFiles } from "./check/files.ts";
import type { CheckFinding } from "./check/report.ts";
import { type ListedSetting, listSettings } from "./check/report.ts";
import { commonArgs, jsonArg, openContext } from "./common.ts";

interface CheckReport {
  readonly ok: boolean;
  readonly files: readonly string[];
  readonly settings: Readonly<Record<string, ListedSetting>>;
  readonly findings: readonly CheckFinding[];
  /** What would keep the gateway from starting. */
  readonly problems: readonly string[];
}

export default defineCommand({
  meta: { name: "check", description: "Validates the settings, and shows where each value came from" },
  args: {
    connect: { type: "boolean", description: "Also tries IoTDB, the ports and the data folder" },
    ...commonArgs,
    ...jsonArg,
  },
  async run(invocation): Promise<void> {
    const { connect, json } = invocation.args;
    let report: CheckReport = { ok: false, files: [], settings: {}, findings: [], problems: [] };
    try {
      const context = await openContext(invocation);
      report = { ...report, files: context.configuration.files, settings: listSettings(context.configuration) };
      const { findings, problems } = await checkFiles(context);
      if (connect && problems.length === 0) findings.push(...(await checkEnvironment(context)));
      report = {
        ...report,
        findings,
        problems,
        ok: problems.length === 0 && findings.every(({ level }) => level !== "failed"),
      };
    } catch (error) {
      if (!(error instanceof SettingsError)) throw error;
      report = { ...report, problems: error.problems };
    }
    const text = json ? JSON.stringify(report) : describe(report, connect ?? false);
    if (text) console.log(text);
    if (report.problems.length > 0) throw new SettingsError(...report.problems);
    if (!report.ok) process.exitCode = 1;
  },
});

function describe({ ok, files, settings, findings }: CheckReport, connected: boolean): string {
  const rows = Object.entries(settings).map(([name, { value, from }]) => [`${name}=${value ?? ""}`, from] as const);
  if (rows.length === 0) return "";
  // What was set comes last, where it is still on the screen.
  rows.sort(([, a], [, b]) => Number(a !== "default") - Number(b !== "default"));
  const lines = [
    files.length > 0 ? `Read ${files.join(", ")}` : "There is no settings file, so the defaults apply.",
    "",
    ...rows.map(([setting, from]) => `${setting.padEnd(52)}  ${from}`),
    "",
    ...findings.flatMap(({ level, text, remedy }) => [
      level.padEnd(9) + text,
      ...(remedy ? [" ".repeat(9) + remedy] : []),
    ]),
  ];
  if (ok) lines.push("", connected ? "All is ready." : "The settings are valid. To try IoTDB too, add --connect.");
  return lines.map(printable).join("\n");
}
