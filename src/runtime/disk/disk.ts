import { writeSync } from "node:fs";
import * as fs from "node:fs/promises";
import { join } from "node:path";
import type { Codec, Disk, FileEntry, OpenFile } from "../../core/ports.ts";
import { errorCode } from "../../core/util/errors.ts";
import { lock } from "./lock.ts";
import { inheritOwner } from "./owner.ts";
import { openStore } from "./store.ts";

const FLAGS = { read: "r", create: "w+", update: "r+" };

async function open(path: string, mode: keyof typeof FLAGS): Promise<OpenFile> {
  const file = await fs.open(path, FLAGS[mode], 0o600);
  if (mode === "create") inheritOwner(path);
  return {
    async read(position, length) {
      const bytes = Buffer.allocUnsafeSlow(length);
      let filled = 0;
      while (filled < length) {
        const { bytesRead } = await file.read(bytes, filled, length - filled, position + filled);
        if (bytesRead === 0) break;
        filled += bytesRead;
      }
      return bytes.subarray(0, filled);
    },
    // A write only reaches the page cache, which is quicker than a trip through the thread pool.
    async write(position, bytes) {
      for (let done = 0; done < bytes.length; )
        done += writeSync(file.fd, bytes, done, bytes.length - done, position + done);
    },
    sync: () => file.datasync(),
    truncate: (size) => file.truncate(size),
    close: () => file.close(),
  };
}

function unlessMissing(error: unknown): undefined {
  if (errorCode(error) !== "ENOENT") throw error;
}

async function list(directory: string): Promise<FileEntry[]> {
  const entries: FileEntry[] = [];
  for (const name of (await fs.readdir(directory)).sort()) {
    const stats = await fs.stat(join(directory, name)).catch(unlessMissing);
    if (stats?.isFile()) entries.push({ name, size: stats.size });
  }
  return entries;
}

async function makeDirectory(path: string): Promise<void> {
  if (await fs.mkdir(path, { recursive: true, mode: 0o700 })) inheritOwner(path);
}

async function syncDirectory(path: string): Promise<void> {
  const directory = await fs.open(path, "r");
  await directory.sync().finally(() => directory.close());
}

async function freeBytes(directory: string): Promise<number> {
  const { bavail, bsize } = await fs.statfs(directory);
  return bavail * bsize;
}

export function createDisk(crc32: Codec["crc32"]): Disk {
  const disk: Disk = {
    open,
    readFile: (path) => fs.readFile(path),
    list,
    makeDirectory,
    rename: (from, to) => fs.rename(from, to),
    remove: (path) => fs.unlink(path).catch(unlessMissing),
    syncDirectory,
    freeBytes,
    lock,
    openStore: (path) => openStore(path, disk, crc32),
  };
  return disk;
}
