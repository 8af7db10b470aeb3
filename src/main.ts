import process from "node:process";
import { runCli } from "./cli/main.ts";
import { errorCode } from "./core/util/errors.ts";

const outputs = [process.stdout, process.stderr];

// A reader that has gone, such as `head` or a log collector, must not take the gateway with it.
for (const output of outputs) {
  output.on("error", (error) => {
    if (errorCode(error) !== "EPIPE") process.exitCode = 1;
  });
}

if ("Bun" in globalThis) (await import("./runtime/bun-heap.ts")).collectUnderLightLoad();

const code = await runCli(process.argv.slice(2));

// Exiting ends whatever a plug-in left running, but would also cut off output still on its way down a pipe.
await Promise.all(outputs.map((output) => new Promise((flushed) => output.write("", flushed))));
process.exit(code || process.exitCode);
