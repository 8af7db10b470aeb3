/** What a process uses, read from Linux's /proc. Memory is in MB of 10^6 bytes. */
import { readdirSync, readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { mustRun } from "../shared/processes.ts";

const TICKS_PER_SECOND = 100;

function field(pid: number, file: string, name: string): number {
  return Number(new RegExp(`^${name}:\\s*(\\d+)`, "m").exec(readFileSync(`/proc/${pid}/${file}`, "utf8"))?.[1]);
}

/** User and system time, over all threads. */
export function cpuSeconds(pid: number): number {
  const afterName = readFileSync(`/proc/${pid}/stat`, "utf8").replace(/^.*\) /, "");
  const [user, system] = afterName.split(" ").slice(11);
  return (Number(user) + Number(system)) / TICKS_PER_SECOND;
}

/** Gives a function that tells the share of the machine's time, in percent, that its host has withheld since now. */
export function watchSteal(): () => number {
  const ticks = (): number[] => readFileSync("/proc/stat", "utf8").split(/\s+/).slice(1, 9).map(Number);
  const before = ticks();
  return () => {
    const spent = ticks().map((count, index) => count - (before[index] ?? 0));
    return (100 * (spent.at(-1) ?? 0)) / spent.reduce((a, b) => a + b, 0);
  };
}

/**
 * Removes a binary from the page cache, as a reboot would. The cache keeps a file that was just written in large
 * pieces, and a process that maps it then counts about 9 MB more as resident.
 */
export async function dropFromCache(file: string): Promise<void> {
  await mustRun(["sync", file]);
  await mustRun(["dd", `if=${file}`, "iflag=nocache", "count=0"]);
}

export function memory(pid: number): number {
  return (field(pid, "status", "VmRSS") * 1024) / 1e6;
}

export function peakMemory(pid: number): number {
  return (field(pid, "status", "VmHWM") * 1024) / 1e6;
}

export function bytesWritten(pid: number): number {
  return field(pid, "io", "write_bytes");
}

export function openHandles(pid: number): number {
  return readdirSync(`/proc/${pid}/fd`).length;
}

export function folderBytes(folder: string): number {
  return readdirSync(folder, { recursive: true, encoding: "utf8" })
    .map((name) => statSync(join(folder, name), { throwIfNoEntry: false }))
    .reduce((sum, entry) => sum + (entry?.isFile() ? entry.size : 0), 0);
}

/** Calls `read` a few times a second until `work` is done. */
export async function sampleDuring<T>(work: Promise<unknown>, read: () => T): Promise<T[]> {
  const samples = [read()];
  const timer = setInterval(() => samples.push(read()), 250);
  await work.finally(() => clearInterval(timer));
  return [...samples, read()];
}

/** The highest value in the last third, over that in the middle third. The first third is the warm-up. */
export function growth(samples: readonly number[]): number {
  const third = Math.ceil(samples.length / 3);
  const highest = (part: readonly number[]): number => part.reduce((a, b) => Math.max(a, b), 0);
  return highest(samples.slice(-third)) / highest(samples.slice(-2 * third, -third));
}
