/**
 * JavaScriptCore lets its heap grow to three times the live data before it collects. This module collects sooner.
 * That costs about a seventh more CPU under load, and nothing when the gateway is idle.
 */
import { edenGC, fullGC } from "bun:jsc";
import process from "node:process";

/** A young collection moves the batches in flight to the old generation, where only a full collection frees them. */
const GROWTH_TO_COLLECT = 1.25;
/** At this growth the CPU limit is ignored. Otherwise one slow collection would delay the next for too long. */
const URGENT_GROWTH = 1.8;
/** Under full load, the runtime starts young collections more often than this. */
const CHECK_INTERVAL_MS = 120;
const IDLE_CPU_MS = 5;
/** Lets the acknowledgements that waited through one pause go out before the next. */
const BETWEEN_PAUSES_MS = 8;

function cpuMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** Runs `collect` only when that stays within a share of the CPU time used, so that it suits a slow board too. */
function withCpuLimit(share: number, collect: () => void): (isUrgent?: boolean) => void {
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
const collectYoung = withCpuLimit(0.06, edenGC);
const collectAll = withCpuLimit(0.08, () => {
  fullGC();
  liveBytes = process.memoryUsage().heapUsed;
});

/** An unreferenced object is finalized by the next collection, so this callback runs after each one. */
const collections = new FinalizationRegistry<void>(() => {
  const growth = process.memoryUsage().heapUsed / liveBytes;
  if (growth > GROWTH_TO_COLLECT) setTimeout(collectAll, BETWEEN_PAUSES_MS, growth > URGENT_GROWTH).unref();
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
  }, CHECK_INTERVAL_MS).unref();
}

export function keepHeapSmall(): void {
  collections.register({});
}
