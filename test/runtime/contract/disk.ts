import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { join } from "node:path";
import process from "node:process";

const text = (bytes) => Buffer.from(bytes).toString();
const mode = (path) => fs.statSync(path).mode & 0o777;

/** Another process that holds the folder's lock and has synced one entry to its store. */
async function startLockOwner({ folder, defer }) {
  const script = join(
    import.meta.dirname,
    "Bun" in globalThis || "Deno" in globalThis ? "lock-owner.ts" : "lock-owner.cjs",
  );
  const args = "Deno" in globalThis ? ["run", "--allow-all", script, folder] : [script, folder];
  const child = spawn(process.execPath, args, { stdio: ["pipe", "pipe", "inherit"] });
  defer(() => child.kill("SIGKILL"));
  await once(child.stdout, "data");
  return { kill: () => child.kill("SIGKILL") && once(child, "exit") };
}

async function filledStore(disk, path) {
  const store = await disk.openStore(path);
  const entries = Array.from({ length: 60 }, (_, index) => [`key ${100 + index}`, `value ${index} `.repeat(index)]);
  store.commit(entries.map(([key, value]) => ({ space: "s", key, value })));
  store.close();
  return entries;
}

export const diskCases = {
  async "files are written, read and cut at any position"({ runtime: { disk }, folder }) {
    const path = join(folder, "file");
    await assert.rejects(disk.open(path, "update"), { code: "ENOENT" });
    fs.writeFileSync(path, "old content to be emptied");
    const file = await disk.open(path, "create");
    await file.write(0, Buffer.from("hello world"));
    await file.write(6, Buffer.from("--there").subarray(2));
    await file.sync();
    assert.equal(text(await file.read(3, 100)), "lo there");
    assert.equal((await file.read(50, 1)).length, 0);
    await file.truncate(5);
    await file.close();
    await assert.rejects(file.write(0, Buffer.from("closed")));
    assert.equal(text(await disk.readFile(path)), "hello");
  },

  async "folders are private, and list their files"({ runtime: { disk }, folder }) {
    const data = join(folder, "a", "b");
    await disk.makeDirectory(join(data, "inner"));
    await (await disk.open(join(data, "one"), "create")).close();
    fs.writeFileSync(join(data, "two"), "22");
    await disk.rename(join(data, "two"), join(data, "three"));
    await disk.remove(join(data, "missing"));
    await disk.syncDirectory(data);
    assert.deepEqual(await disk.list(data), [
      { name: "one", size: 0 },
      { name: "three", size: 2 },
    ]);
    assert.deepEqual([mode(data), mode(join(data, "one"))], [0o700, 0o600]);
    await assert.rejects(disk.list(join(data, "missing")), { code: "ENOENT" });
    assert.ok((await disk.freeBytes(data)) > 2 ** 20);
  },

  async "what is made in a folder belongs to the folder's owner, also when root makes it"({
    runtime: { disk },
    folder,
  }) {
    if (process.geteuid() === 0) fs.chownSync(folder, 4321, 4321);
    await disk.makeDirectory(join(folder, "queue"));
    await (await disk.open(join(folder, "queue/file"), "create")).close();
    const store = await disk.openStore(join(folder, "store"));
    const owners = ["queue", "queue/file", "store", "store-wal"].map((name) => fs.statSync(join(folder, name)).uid);
    store.close();
    assert.deepEqual(owners, Array(4).fill(fs.statSync(folder).uid));
  },

  async "a lock has one owner, whatever its file contains"({ runtime: { disk }, folder }) {
    const path = join(folder, "lock");
    for (const content of ["", "garbage ".repeat(600), new Uint8Array(4096)]) {
      fs.writeFileSync(path, content);
      const release = await disk.lock(path);
      assert.equal(await disk.lock(path), undefined);
      release();
    }
  },

  async "a killed process frees its lock and leaves what it synced"(test) {
    const { disk } = test.runtime;
    const owner = await startLockOwner(test);
    assert.equal(await disk.lock(join(test.folder, "lock")), undefined);
    await assert.rejects(disk.openStore(join(test.folder, "store")), { code: "EBUSY" });
    await owner.kill();
    (await disk.lock(join(test.folder, "lock")))();
    const store = await disk.openStore(join(test.folder, "store"));
    assert.deepEqual([store.damage, store.get("s", "k")], [undefined, "synced"]);
    store.close();
  },

  async "a store keeps any text and bytes, by space"({ runtime: { disk }, folder }) {
    const path = join(folder, "store");
    const entries = [
      ["", ""],
      ["a\0b", "\uFEFFé\0x"],
      ["bytes", Uint8Array.of(0, 255)],
      ["none", new Uint8Array()],
    ];
    const first = await disk.openStore(path);
    await first.sync();
    first.commit(entries.map(([key, value]) => ({ space: "s", key, value })));
    first.commit([
      { space: "s", key: "gone", value: "1" },
      { space: "s2", key: "bytes", value: "other" },
    ]);
    first.commit([{ space: "s", key: "gone", value: undefined }]);
    assert.deepEqual([mode(path), mode(`${path}-wal`)], [0o600, 0o600]);
    await first.sync();
    first.close();
    const store = await disk.openStore(path);
    await store.sync();
    assert.deepEqual(store.entries("s"), entries);
    assert.deepEqual([store.get("s2", "bytes"), store.get("s", "gone"), store.damage], ["other", undefined, undefined]);
    store.close();
  },

  async "a commit that fails changes nothing"({ runtime: { disk }, folder }) {
    const store = await disk.openStore(join(folder, "store"));
    assert.throws(() =>
      store.commit([
        { space: "s", key: "a", value: "1" },
        { space: "s", key: "b", value: 2 },
      ]),
    );
    store.commit([{ space: "s", key: "c", value: "3" }]);
    assert.deepEqual(store.entries("s"), [["c", "3"]]);
    store.close();
  },

  async "a store's files stay small under endless updates"({ runtime: { disk }, folder }) {
    const store = await disk.openStore(join(folder, "store"));
    for (let count = 0; count < 5000; count++) store.commit([{ space: "s", key: "cursor", value: String(count) }]);
    assert.ok((await disk.list(folder)).reduce((total, { size }) => total + size, 0) < 2 * 2 ** 20);
    store.close();
  },

  async "a damaged store is either intact or set aside, and works"({ runtime: { disk }, folder }) {
    const path = join(folder, "store");
    const entries = await filledStore(disk, path);
    const good = fs.readFileSync(path);
    const flipped = (at) => good.map((byte, index) => (index === at ? byte ^ 0x55 : byte));
    const destroyed = [good.subarray(0, 0), good.subarray(0, 50), good.subarray(0, 3000), new Uint8Array(good.length)];
    destroyed.push(flipped(good.indexOf("value 30")));
    const header = [
      16,
      18,
      19,
      20,
      21,
      28,
      31,
      35,
      39,
      47,
      55,
      59,
      67,
      100,
      104,
      good.indexOf("entries"),
      good.indexOf("value BLOB"),
    ];
    const body = Array.from({ length: 30 }, (_, index) => (1024 + index * 1031) % good.length);
    for (const [index, content] of [...destroyed, ...[...header, ...body].map(flipped)].entries()) {
      fs.writeFileSync(path, content);
      const store = await disk.openStore(path);
      assert.ok(store.damage || index >= destroyed.length, `damage ${index} went unnoticed`);
      assert.deepEqual(store.entries("s"), store.damage ? [] : entries, `damage ${index}`);
      store.commit([{ space: "s", key: "new", value: "works" }]);
      store.close();
    }
    assert.ok(fs.existsSync(`${path}.damaged`));
  },
};
