/** How much memory the gateway may use, which decides `gateway_low_memory=auto`. */
import { readFileSync } from "node:fs";
import { totalmem } from "node:os";
import { dirname, join } from "node:path";

const SMALL_MACHINE_BYTES = 2 ** 30;

function readTextOrEmpty(path: string): string {
  try {
    return readFileSync(path, "utf8");
  } catch {
    return "";
  }
}

/** The lowest memory limit of this process's cgroup and of those above it, in bytes. Tests give another `root`. */
export function cgroupMemoryLimit(root = "/"): number {
  const groups = readTextOrEmpty(join(root, "proc/self/cgroup"));
  const v1 = /^\d+:(?:\w+,)*memory(?:,\w+)*:(\/.*)$/m.exec(groups)?.[1];
  const files = v1 === undefined ? ["memory.max", "memory.high"] : ["memory.limit_in_bytes"];
  const mount = join(root, "sys/fs/cgroup", v1 === undefined ? "" : "memory");
  let lowest = Number.POSITIVE_INFINITY;
  // A container sees its own group at the top of the mount, and the path below that may not exist.
  for (let group = v1 ?? /^0::(\/.*)$/m.exec(groups)?.[1] ?? "/"; ; group = dirname(group)) {
    for (const file of files) lowest = Math.min(lowest, Number(readTextOrEmpty(join(mount, group, file))) || lowest);
    if (group === "/") return lowest;
  }
}

export function isSmallMachine(): boolean {
  return Math.min(totalmem(), cgroupMemoryLimit()) <= SMALL_MACHINE_BYTES;
}
