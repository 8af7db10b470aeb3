import { readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import type { Bench } from "../bench.ts";
import { type Figure, figure } from "../figure.ts";
import { runLoad } from "../load/generator.ts";
import { type Load, STANDARD_LOAD } from "../load/plan.ts";
import { startOffline } from "./backlog.ts";

/** Enough to close two segments. */
const ONE_AT_A_TIME = 40_000;

async function bytesInClosedSegments(bench: Bench, load: Load, messages: number): Promise<number> {
  await using gateway = await startOffline(bench);
  await runLoad({ ...load, location: bench.newLocation(), port: gateway.port, messages });
  await gateway.stop();
  const folder = join(gateway.dataDir, "queue");
  const closed = readdirSync(folder).sort();
  // A segment is named by its first message, so the open one says how many the others hold.
  const held = Number.parseInt(closed.pop() ?? "", 10);
  if (!(held > 0)) throw new Error(`${messages} messages did not close a segment`);
  return closed.reduce((sum, name) => sum + statSync(join(folder, name)).size, 0) / held;
}

/** What a backlog takes on the card. */
export async function disk(bench: Bench): Promise<Figure[]> {
  const together = await bytesInClosedSegments(bench, STANDARD_LOAD, bench.sizes.backlog);
  const alone = await bytesInClosedSegments(bench, { ...STANDARD_LOAD, oneAtATime: true }, ONE_AT_A_TIME);
  return [
    figure("Disk: the standard load", "bytes a message", together, { atMost: 20 }),
    figure("Disk: one message at a time", "bytes a message", alone, { atMost: 20 }),
  ];
}
