import { readFileSync } from "node:fs";
import process from "node:process";

/** Bun reads these only when it starts, and exits if it does not know one. Check them when upgrading Bun. */
const LOW_MEMORY_ENVIRONMENT = {
  // The top tier of the JavaScript compiler takes about 10 MB, and gains little.
  BUN_JSC_useFTLJIT: "0",
  // By default the heap may grow by twice its live size between collections.
  BUN_JSC_heapGrowthMaxIncrease: "0.5",
  // Freed pages go back to the kernel at once.
  MIMALLOC_PURGE_DELAY: "0",
};

/** Whether Bun was started with the options that save memory. */
export function hasLowMemoryOptions(): boolean {
  return Object.keys(LOW_MEMORY_ENVIRONMENT).every((name) => process.env[name] !== undefined);
}

/**
 * Starts Bun again in the same process, with the options that save memory. The process id and the standard streams
 * stay, so systemd and a container see no change. Returns if they are set already, or cannot be set.
 */
export function restartWithLowMemoryOptions(): void {
  if (!("Bun" in globalThis) || hasLowMemoryOptions()) return;
  try {
    const command = readFileSync("/proc/self/cmdline", "utf8").split("\0").slice(0, -1);
    process.execve?.(process.execPath, command, { ...LOW_MEMORY_ENVIRONMENT, ...process.env });
  } catch {
    // There may be no /proc, or an emulator that cannot start the program again. The smaller batches still apply.
  }
}
