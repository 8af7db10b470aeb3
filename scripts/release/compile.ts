import { mkdirSync, renameSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { mustRun, run } from "../shared/processes.ts";
import { ROOT, tempFolder } from "../shared/project.ts";
import { recordBytecodeOrder } from "./bytecode-order.ts";

/** A plug-in's thread is a second entry point, and src/runtime/modules.ts has to know where it lands. */
export const WORKER_ARGS = ["src/runtime/module-worker.ts", "--define", 'BUILD_WORKER="./runtime/module-worker.js"'];

/** Undefined outside a git checkout. */
export async function git(...args: string[]): Promise<string | undefined> {
  if (!Bun.which("git")) return undefined;
  const { code, stdout } = await run(["git", ...args], { cwd: ROOT });
  return code === 0 ? stdout.trim() : undefined;
}

export async function describeCommit(): Promise<string> {
  return (await git("describe", "--always", "--dirty", "--exclude=*")) ?? "unknown";
}

let orderFlags: Promise<string[]> | undefined;

/** Compiles the gateway into one executable. `flags` can name another target than this machine. */
export async function compile(outfile: string, flags: readonly string[] = [], cwd = ROOT): Promise<void> {
  orderFlags ??= findOrderFlags();
  await runCompiler(outfile, [...(await orderFlags), ...flags], cwd);
}

/** The order serves all targets. It only saves memory, so a machine that cannot run a gateway builds without it. */
async function findOrderFlags(): Promise<string[]> {
  const draft = join(tempFolder("draft"), "mqtt-iotdb");
  await runCompiler(draft, [], ROOT);
  try {
    return [`--bytecode-order=${await recordBytecodeOrder(draft)}`];
  } catch (error) {
    console.error(`The binary will need a little more memory, because a trial run failed: ${(error as Error).message}`);
    return [];
  }
}

async function runCompiler(outfile: string, flags: readonly string[], cwd: string): Promise<void> {
  // Renamed into place, so that a gateway running the old binary is not disturbed.
  const partial = `${resolve(outfile)}.partial`;
  mkdirSync(dirname(partial), { recursive: true });
  const args = [
    ...["build", "src/main.ts", ...WORKER_ARGS, "--compile", `--outfile=${partial}`],
    // Bytecode in chunks starts quickly, and keeps what is never imported out of memory.
    ...["--format=esm", "--splitting", "--bytecode", "--minify-syntax", "--minify-whitespace", "--trim"],
    // Code that runs only at start or now and then stays interpreted, and only the hottest is optimized.
    // The compilers are the largest part of the memory, and a lower figure is no faster.
    "--compile-jit-policy=20",
    ...["--no-compile-autoload-dotenv", "--no-compile-autoload-bunfig"],
    // Lets a plug-in import packages from a node_modules folder beside it.
    "--compile-autoload-package-json",
    ...["--define", `BUILD_COMMIT="${await describeCommit()}"`],
    ...flags,
  ];
  await mustRun([process.execPath, ...args], { cwd });
  renameSync(partial, outfile);
}
