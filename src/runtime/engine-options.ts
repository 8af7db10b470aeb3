/**
 * Options for Bun's JavaScript engine, which by default lets its heap grow to three times the live data. Bun reads them
 * only from its environment when it starts, and exits if it does not know one. Check them when upgrading Bun.
 */
import { readFileSync } from "node:fs";
import process from "node:process";

const USUAL = {
  // Despite its name, this is how many bytes are allocated between two collections of young objects.
  BUN_JSC_gcMaxHeapSize: "7000000",
  // Old garbage is collected sooner. With 0.5 or less, every second collection is a full one, which is far slower.
  BUN_JSC_heapGrowthMaxIncrease: "0.6",
  // Without these, that figure would depend on the machine's memory, and would be ignored below 16 GB.
  BUN_JSC_heapGrowthFunctionThresholdInMB: "0",
  BUN_JSC_heapGrowthSteepnessFactor: "0",
  // The bytes of dead arrays are freed at once.
  BUN_JSC_sweepSynchronously: "1",
  // These threads of the collector help only if a core is free, and cost memory.
  BUN_JSC_numberOfGCMarkers: "1",
  BUN_JSC_useWarmUpMarkedBlocks: "0",
  // The binary's JIT policy multiplies these thresholds. Code that runs for each block should still be optimized soon.
  BUN_JSC_thresholdForOptimizeAfterWarmUp: "150",
  BUN_JSC_thresholdForOptimizeAfterLongWarmUp: "150",
  // The top tier of the compiler costs more CPU than it saves, except for the code that runs for every message.
  BUN_JSC_thresholdForFTLOptimizeAfterWarmUp: "400000",
  // The milliseconds until freed pages go back to the kernel.
  MIMALLOC_PURGE_DELAY: "100",
};

const LOW_MEMORY = {
  ...USUAL,
  BUN_JSC_gcMaxHeapSize: "3000000",
  BUN_JSC_heapGrowthMaxIncrease: "0.55",
  // The heap does not grow during a collection. In return, acks wait until it has ended.
  BUN_JSC_useConcurrentGC: "0",
  // Less code is compiled.
  BUN_JSC_thresholdForJITAfterWarmUp: "5000",
  BUN_JSC_thresholdForOptimizeAfterWarmUp: "600",
  BUN_JSC_thresholdForOptimizeAfterLongWarmUp: "600",
  // The top tier of the compiler takes 5 to 10 MB. The tier below it makes up for a part of its speed by inlining more.
  BUN_JSC_useFTLJIT: "0",
  BUN_JSC_maximumFunctionForCallInlineCandidateBytecodeCostForDFG: "200",
  MIMALLOC_PURGE_DELAY: "0",
};

/**
 * Starts Bun again in the same process, with these options. The process id and the standard streams stay, so systemd
 * and a container see no change. Returns if the options are set already, or cannot be set.
 */
export function restartWithEngineOptions(hasLowMemory: boolean): void {
  const options = hasLowMemory ? LOW_MEMORY : USUAL;
  if (!("Bun" in globalThis) || Object.keys(options).every((name) => name in process.env)) return;
  try {
    const command = readFileSync("/proc/self/cmdline", "utf8").split("\0").slice(0, -1);
    process.execve?.(process.execPath, command, { ...options, ...process.env });
  } catch {
    // There may be no /proc, or an emulator that cannot start the program again. It then only uses more memory.
  }
}
