import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { lockedPackages } from "../scripts/release/targets.ts";
import { ROOT } from "../scripts/shared/project.ts";

test("no locked package excludes the Node 20 that the README names, so npm gives no warning", () => {
  expect(readFileSync(join(ROOT, "README.md"), "utf8")).toMatch(/Node(\.js)? 20/);
  const excluding = Object.entries(lockedPackages())
    .filter(([, { engines }]) => !Bun.semver.satisfies("20.0.0", engines?.node ?? "*"))
    .map(([folder]) => folder);
  expect(excluding).toEqual([]);
});
