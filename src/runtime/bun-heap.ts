/**
 * Under a light load, many small objects hold memory outside the heap, which the engine does not count. It then
 * collects too seldom, so this adds collections. Under a heavy load, the engine collects often enough.
 */
import { edenGC, fullGC } from "bun:jsc";
import process from "node:process";

const BUSY_CHECK_MS = 150;
const IDLE_CHECK_MS = 1000;
/** A light load, as a share of one core. */
const [MIN_CPU_SHARE, MAX_CPU_SHARE] = [0.04, 0.6];
const FULL_COLLECTION_SHARE = 0.008;

let fullCollectionAt = 0;

function cpuMs(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** Young objects each time, and all objects whenever that stays within a small share of the time. */
function collect(): void {
  const startedAt = performance.now();
  if (startedAt < fullCollectionAt) return void edenGC();
  fullGC();
  fullCollectionAt = startedAt + (performance.now() - startedAt) / FULL_COLLECTION_SHARE;
}

export function collectUnderLightLoad(checkMs = IDLE_CHECK_MS): void {
  const cpuBefore = cpuMs();
  setTimeout(() => {
    const share = (cpuMs() - cpuBefore) / checkMs;
    const isLight = share > MIN_CPU_SHARE && share < MAX_CPU_SHARE;
    if (isLight) collect();
    collectUnderLightLoad(isLight ? BUSY_CHECK_MS : IDLE_CHECK_MS);
  }, checkMs).unref();
}
