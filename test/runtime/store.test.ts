import { expect, test } from "bun:test";
import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { crc32 } from "node:zlib";
import { tempFolder } from "../../scripts/shared/project.ts";
import { createDisk } from "../../src/runtime/disk/disk.ts";
import { openStore } from "../../src/runtime/disk/store.ts";

test("after a failed sync, what the next sync confirms does not depend on the pages that failed", async () => {
  const folder = tempFolder("store");
  const disk = createDisk(crc32);
  let failures = 1;
  const failingFile = { sync: () => Promise.reject(new Error("EIO")), close: async () => {} };
  const open = async (...args) => (failures-- > 0 ? failingFile : disk.open(...args));
  const store = await openStore(join(folder, "store"), { ...disk, open }, crc32);
  store.commit([{ space: "s", key: "a", value: "1" }]);
  await expect(store.sync()).rejects.toThrow("EIO");
  store.commit([{ space: "s", key: "b", value: "2" }]);
  await store.sync();

  // A copy without the log is what is left if the log's first page was never written.
  copyFileSync(join(folder, "store"), join(folder, "copy"));
  store.close();
  const copy = await disk.openStore(join(folder, "copy"));
  expect(copy.entries("s")).toEqual([
    ["a", "1"],
    ["b", "2"],
  ]);
  copy.close();
});
