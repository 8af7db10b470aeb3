/** JavaScriptCore lets garbage triple its heap. This collects sooner, for about a seventh more CPU, and none when idle. */
import { edenGC, fullGC } from "bun:jsc";
import process from "node:process";

/** Each quick collection promotes the batches in flight, and only a full one frees them. */
const GROWTH_TO_COLLECT = 1.25;
/** One slow collection uses up the ration for long, and the heap must not swell meanwhile. */
const GROWTH_TO_INSIST = 1.8;
/** Under full load, quick collections come sooner than this by themselves. */
const LOOK_MS = 120;
const IDLE_CPU_MS = 5;
/** Lets the acknowledgements that waited through one pause go out before the next. */
const BETWEEN_PAUSES_MS = 8;

function cpuMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** Runs `collect` only when that stays within a share of the CPU time used, so that it suits a slow board too. */
function rationed(share: number, collect: () => void): (isUrgent?: boolean) => void {
  let dueAt = 0;
  return (isUrgent = false) => {
    const before = cpuMs();
    if (before < dueAt && !isUrgent) return;
    collect();
    dueAt = before + (cpuMs() - before) / share;
  };
}

let liveBytes = 0;
let timer: ReturnType<typeof setTimeout> | undefined;
const collectYoung = rationed(0.06, edenGC);
const collectAll = rationed(0.08, () => {
  fullGC();
  liveBytes = process.memoryUsage().heapUsed;
});

/** An object that nothing holds is finalized by the next collection, whoever asked for that. */
const collections = new FinalizationRegistry<void>(() => {
  const growth = process.memoryUsage().heapUsed / liveBytes;
  if (growth > GROWTH_TO_COLLECT) setTimeout(collectAll, BETWEEN_PAUSES_MS, growth > GROWTH_TO_INSIST).unref();
  collections.register({});
  collectWhileBusy();
});

function collectWhileBusy(): void {
  const cpuBefore = cpuMs();
  clearTimeout(timer);
  timer = setTimeout(() => {
    if (cpuMs() - cpuBefore < IDLE_CPU_MS) return;
    collectYoung();
    collectWhileBusy();
  }, LOOK_MS).unref();
}

export function keepHeapSmall(): void {
  collections.register({});
}
