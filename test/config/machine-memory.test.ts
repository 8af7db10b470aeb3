import { expect, test } from "bun:test";
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { cgroupMemoryLimit } from "../../src/config/machine-memory.ts";
import { tempFolder } from "../support/tools.ts";

const SERVICE = "0::/system.slice/gateway.service";
const V1_UNLIMITED = "9223372036854771712";

test.each([
  ["a service", SERVICE, { "system.slice/gateway.service/memory.max": "1000" }, 1000],
  [
    "a slice above it",
    SERVICE,
    { "system.slice/gateway.service/memory.max": "max", "system.slice/memory.high": "7" },
    7,
  ],
  ["a container", "0::/", { "memory.max": "2000" }, 2000],
  [
    "a cgroup v1",
    "4:memory:/a\n0::/",
    { "memory/a/memory.limit_in_bytes": "3000", "memory/memory.limit_in_bytes": V1_UNLIMITED },
    3000,
  ],
  ["a container on cgroup v1", "5:cpu,memory:/docker/abc", { "memory/memory.limit_in_bytes": "4000" }, 4000],
  ["no group", SERVICE, { "system.slice/gateway.service/memory.max": "max" }, Infinity],
  ["a system without cgroups", "", {}, Infinity],
])("finds the memory limit of %s", (_name, groups, limits, expected) => {
  const root = tempFolder();
  const files = Object.entries(limits).map(([path, text]) => [`sys/fs/cgroup/${path}`, text]);
  for (const [path, text] of [["proc/self/cgroup", groups], ...files]) {
    mkdirSync(dirname(join(root, path)), { recursive: true });
    writeFileSync(join(root, path), `${text}\n`);
  }
  expect(cgroupMemoryLimit(root)).toBe(expected);
});
