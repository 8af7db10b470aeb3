import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

export const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));

export async function until(what, isTrue) {
  const deadline = Date.now() + 15_000;
  while (!isTrue()) {
    if (Date.now() > deadline) throw new Error(`never happened: ${what}`);
    await sleep(2);
  }
}

/** Runs one case with a folder of its own, and `defer` for what must be undone afterwards. */
export async function runCase(body, runtime) {
  const folder = mkdtempSync(join(tmpdir(), "runtime-"));
  const undo = [() => rmSync(folder, { recursive: true })];
  try {
    await body({ runtime, folder, defer: (step) => undo.unshift(step) });
  } finally {
    for (const step of undo) await step();
  }
}

/** A TransportHandler that keeps what it is told. */
export function recorder() {
  const seen = {
    chunks: [],
    size: 0,
    drains: 0,
    closes: 0,
    text: () => Buffer.concat(seen.chunks).toString(),
    data(bytes) {
      seen.chunks.push(bytes);
      seen.size += bytes.length;
    },
    drain: () => void seen.drains++,
    close: () => void seen.closes++,
  };
  return seen;
}
