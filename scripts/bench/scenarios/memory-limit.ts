import { copyFileSync, existsSync, mkdirSync, readFileSync, rmdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { binaryPath } from "../../shared/gateway.ts";
import { tempFolder } from "../../shared/project.ts";
import type { Bench } from "../bench.ts";
import { skipped } from "../contenders.ts";
import { type Figure, figure } from "../figure.ts";
import { dropFromCache } from "../meter.ts";
import { alternateRounds } from "../rounds.ts";
import { prepareTrial, startContender } from "../variations.ts";
import { drainOnce } from "./backlog.ts";
import { chosenLoads } from "./loads.ts";

const LIMIT_BYTES = 128_000_000;

interface MemoryLimit extends Disposable {
  /** Runs the rest of the command line under the limit, in the same process. */
  readonly prefix: readonly string[];
}

/** With cgroup v1, a group below this process's own, so that its limits still apply. Otherwise a scope of systemd. */
function createLimit(): MemoryLimit | undefined {
  const own = /^\d+:memory:(.*)$/m.exec(readFileSync("/proc/self/cgroup", "utf8"))?.[1];
  if (own === undefined) {
    if (!existsSync("/run/systemd/system")) return undefined;
    const scope = ["systemd-run", "--quiet", "--scope", process.getuid?.() === 0 ? "--system" : "--user"];
    return { prefix: [...scope, "-p", `MemoryMax=${LIMIT_BYTES}`, "-p", "MemorySwapMax=0"], [Symbol.dispose]() {} };
  }
  const group = join("/sys/fs/cgroup/memory", own, `mqtt-iotdb-bench-${process.pid}`);
  try {
    mkdirSync(group);
  } catch {
    return undefined;
  }
  writeFileSync(join(group, "memory.limit_in_bytes"), String(LIMIT_BYTES));
  writeFileSync(join(group, "memory.swappiness"), "0");
  // After Ctrl-C the gateway has only just been killed, and the group can be removed once it has ended.
  const remove = (): void => {
    if (!existsSync(group)) return;
    if (readFileSync(join(group, "cgroup.procs"), "utf8") !== "") Bun.sleepSync(1000);
    rmdirSync(group);
  };
  process.on("exit", remove);
  return {
    prefix: ["sh", "-c", 'echo $$ > "$0/cgroup.procs" && exec "$@"', group],
    [Symbol.dispose]: remove,
  };
}

/** A cached page counts against the group that read it first, so the gateway gets a copy that is not in the cache. */
async function uncachedBinary(): Promise<string> {
  const copy = join(tempFolder("binary"), "mqtt-iotdb");
  copyFileSync(binaryPath(), copy);
  await dropFromCache(copy);
  return copy;
}

/** Each load, and then a drain, under a hard limit. The gateway must find the limit itself, and store every row. */
export async function memoryLimit(bench: Bench): Promise<Figure[]> {
  using limit = createLimit();
  if (!limit) return skipped("This scenario", "it needs systemd, or the right to make a cgroup") ?? [];
  const command = [...limit.prefix, await uncachedBinary()];
  const suffix = ` in ${LIMIT_BYTES / 1e6} MB`;
  const figures: Figure[] = [];
  for (const variation of chosenLoads(bench)) {
    const trial = await prepareTrial(bench, variation);
    await using contender = await startContender(bench, variation, suffix, { command });
    if (!readFileSync(`/proc/${contender.pids[0]}/environ`, "utf8").includes("BUN_JSC_useFTLJIT=0"))
      throw new Error("The gateway did not turn on gateway_low_memory by itself");
    const rounds = (await alternateRounds(bench, [{ ...trial, contender }]))(contender);
    figures.push(figure(`${contender.name}: stored`, "messages/s", rounds.of("rate")));
    figures.push(figure(`${contender.name}: peak memory`, "MB", rounds.peakMemory()));
  }
  const { rate, peak } = await drainOnce(bench, { command });
  return [
    ...figures,
    figure(`Drain${suffix}: stored`, "messages/s", rate),
    figure(`Drain${suffix}: peak memory`, "MB", peak),
  ];
}
