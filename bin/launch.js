/** Runs Bun from Node.js, which is all that a machine needs to have. */
import { spawn } from "node:child_process";
import { statSync } from "node:fs";
import { createRequire } from "node:module";
import { constants } from "node:os";
import { dirname, join } from "node:path";

const FORWARDED = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"];

/** The `bun` package's install script moves the executable. Where scripts do not run, it stays in its own package. */
function findBun() {
  const manifest = createRequire(import.meta.url).resolve("bun/package.json");
  const moved = join(dirname(manifest), "bin/bun.exe");
  // Until then, a small placeholder has its name.
  if (statSync(moved, { throwIfNoEntry: false })?.size > 2 ** 20) return moved;
  const arch = process.arch === "arm64" ? "aarch64" : process.arch;
  return createRequire(manifest).resolve(`@oven/bun-${process.platform}-${arch}/bin/bun`);
}

function fail(reason) {
  console.error(
    `Bun, which runs the gateway, cannot be started: ${reason.split("\n")[0]}\n` +
      "It needs a 64-bit system (`getconf LONG_BIT` prints 64), and an install that includes optional dependencies.",
  );
  process.exit(1);
}

/** Starts Bun, passes signals on to it, and exits with its exit code. */
export function launchBun(args, options = {}) {
  try {
    const bun = spawn(findBun(), args, { stdio: "inherit", ...options });
    for (const signal of FORWARDED) process.on(signal, () => bun.kill(signal));
    bun.on("error", (error) => fail(error.message));
    bun.on("exit", (code, signal) => process.exit(code ?? 128 + constants.signals[signal]));
  } catch (error) {
    fail(error.message);
  }
}
