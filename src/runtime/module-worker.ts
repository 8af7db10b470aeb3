/** The entry point of a plug-in's thread. */
import { writeSync } from "node:fs";
import process from "node:process";
import { pathToFileURL } from "node:url";
import { formatWithOptions } from "node:util";
import { createContext, Script } from "node:vm";
import { parentPort, workerData } from "node:worker_threads";
import { PluginHost, type Sandbox } from "../core/mapping/formats/plugins/host.ts";

/** Deno ends a thread only between tasks, so one in an endless loop has to end itself. */
function selfInterrupting(): Sandbox["run"] {
  const script = new Script("format()");
  const context = createContext();
  return (format, timeout) => {
    context.format = format;
    try {
      return script.runInContext(context, { timeout });
    } catch (error) {
      if (Object(error).code === "ERR_SCRIPT_EXECUTION_TIMEOUT") process.exit(1);
      throw error;
    }
  };
}

/**
 * Standard output belongs to commands such as `explain --json`. A thread's own streams pass through the main thread,
 * which may exit before it has printed them.
 */
function printToStandardError(...values: unknown[]): void {
  try {
    writeSync(2, `${formatWithOptions({ depth: 4 }, ...values)}\n`);
  } catch {
    // If standard error is full or closed, the line is lost but the message is still formatted.
  }
}

const host = new PluginHost({
  load: () => import(pathToFileURL(workerData).href),
  run: "Deno" in globalThis ? selfInterrupting() : (format) => format(),
});

for (const method of ["log", "info", "debug", "warn", "error"] as const) console[method] = printToStandardError;

process.on("uncaughtException", (error) => host.noteStrayError(error));
process.on("unhandledRejection", (error) => host.noteStrayError(error));
parentPort?.on("message", async (request) => parentPort?.postMessage(await host.answer(request)));
