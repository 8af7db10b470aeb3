import { Inode } from "./inode.ts";
import { StoreFile } from "./store.ts";

const FOLDER = { cutPower() {} };

export function systemError(code, about) {
  return Object.assign(new Error(`${code}: ${about}`), { code });
}

const parentOf = (path) => path.slice(0, path.lastIndexOf("/")) || "/";

function applyChange(entries, change) {
  for (const [path, node] of change) node ? entries.set(path, node) : entries.delete(path);
}

/** An SD card behind a page cache. Set its fields at any time to inject faults. */
export class SimDisk {
  /** What is free when it holds nothing. */
  capacity = 2 ** 30;
  /** The chance that an operation fails with EIO. */
  errorRate = 0;
  syncMs = 5;
  /** The error that reading a file gives, by its path. */
  unreadable = new Map();
  bytesWritten = 0;
  /** How many operations have failed. */
  failures = 0;
  entries = new Map([["/", FOLDER]]);
  #durable = new Map(this.entries);
  /** Changes to names that are not synced yet. Each is atomic, and a power cut keeps any of them. */
  #unsynced = [];
  #locks = new Set();
  #random;

  constructor(random) {
    this.#random = random;
  }

  get freeBytes() {
    let free = this.capacity;
    for (const node of this.entries.values()) free -= node.cached?.length ?? 0;
    return Math.max(0, free);
  }

  /** The paths of the files in a folder. */
  files(folder) {
    return [...this.entries.keys()].filter((path) => parentOf(path) === folder && this.entries.get(path).cached).sort();
  }

  /** Writes a file from outside, as a test or a failing card does. Undefined removes it. */
  put(path, bytes) {
    const inode = bytes && new Inode();
    inode?.write(0, bytes);
    inode?.sync();
    for (const entries of [this.entries, this.#durable]) applyChange(entries, [[path, inode]]);
  }

  cutPower() {
    for (const change of this.#unsynced.splice(0)) if (this.#random.chance(0.5)) applyChange(this.#durable, change);
    for (const path of [...this.#durable.keys()].sort())
      if (!this.#durable.has(parentOf(path))) this.#durable.delete(path);
    this.entries = new Map(this.#durable);
    for (const node of new Set(this.entries.values())) node.cutPower(this.#random);
  }

  /** The Disk port of one process. */
  portFor(owner) {
    const quickly = (action) => owner.later(this.#random.span(0.02, 0.5), () => this.#unlessFailing(action));
    const slowly = (action) => owner.later(this.syncMs * this.#random.span(0.5, 2), action);
    const handle = (inode) => ({
      read: (position, length) => quickly(() => inode.cached.slice(position, position + length)),
      write: (position, bytes) => owner.later(0.01, () => this.#write(inode, position, bytes)),
      sync: () => slowly(() => this.#sync(inode)),
      truncate: (size) => quickly(() => inode.truncate(size)),
      close: async () => {},
    });
    return {
      open: (path, mode) => quickly(() => handle(this.#open(path, mode))),
      readFile: (path) => quickly(() => this.#find(path).cached.slice()),
      list: (folder) => quickly(() => this.#list(folder)),
      makeDirectory: (path) => quickly(() => this.#makeFolder(path)),
      rename: (from, to) => quickly(() => this.#change([to, this.#find(from)], [from, undefined])),
      remove: (path) => quickly(() => void (this.entries.has(path) && this.#change([path, undefined]))),
      syncDirectory: (path) => slowly(() => this.#unlessFailing(() => this.#syncFolder(path))),
      freeBytes: () => quickly(() => this.freeBytes),
      lock: (path) => quickly(() => this.#lock(path, owner)),
      openStore: (path) => quickly(() => this.#openStore(path, slowly)),
    };
  }

  #failure(code, about) {
    this.failures++;
    return systemError(code, about);
  }

  #unlessFailing(action) {
    if (this.errorRate > 0 && this.#random.chance(this.errorRate)) throw this.#failure("EIO", "input/output error");
    return action();
  }

  #find(path) {
    if (!this.entries.has(path)) throw systemError("ENOENT", path);
    return this.entries.get(path);
  }

  #open(path, mode) {
    if (mode === "create") return this.#create(path);
    const inode = this.#find(path);
    if (mode === "read" && this.unreadable.has(path)) throw this.unreadable.get(path);
    return inode;
  }

  #change(...change) {
    applyChange(this.entries, change);
    this.#unsynced.push(change);
  }

  #create(path) {
    this.#find(parentOf(path));
    if (!this.entries.has(path)) this.#change([path, new Inode()]);
    this.#find(path).truncate(0);
    return this.#find(path);
  }

  #list(folder) {
    this.#find(folder);
    return this.files(folder).map((path) => ({
      name: path.slice(folder.length + 1),
      size: this.#find(path).cached.length,
    }));
  }

  #makeFolder(path) {
    if (this.entries.has(path)) return;
    this.#makeFolder(parentOf(path));
    this.#change([path, FOLDER]);
  }

  #syncFolder(folder) {
    const isHere = ([[path]]) => parentOf(path) === folder;
    for (const change of this.#unsynced.filter(isHere)) applyChange(this.#durable, change);
    this.#unsynced = this.#unsynced.filter((change) => !isHere(change));
  }

  #write(inode, position, bytes) {
    const fails = this.#random.chance(this.errorRate);
    const room = Math.max(0, inode.cached.length - position + this.freeBytes);
    const part = bytes.subarray(0, Math.min(room, fails ? this.#random.integer(0, bytes.length) : bytes.length));
    inode.write(position, part);
    this.bytesWritten += part.length;
    if (fails) throw this.#failure("EIO", "write");
    if (part.length < bytes.length) throw this.#failure("ENOSPC", "write");
  }

  #sync(inode) {
    if (!this.#random.chance(this.errorRate)) return inode.sync();
    inode.failSync(this.#random);
    throw this.#failure("EIO", "fdatasync");
  }

  #lock(path, owner) {
    if (this.#locks.has(path)) return undefined;
    this.#locks.add(path);
    return owner.releaseAtExit(() => this.#locks.delete(path));
  }

  #openStore(path, slowly) {
    if (!this.entries.has(path)) this.#change([path, new StoreFile()]);
    const file = this.#find(path);
    return {
      get: (space, key) => file.space(space).get(key),
      entries: (space) => [...file.space(space)],
      commit: (changes) => {
        if (this.freeBytes === 0) throw this.#failure("ENOSPC", path);
        this.#unlessFailing(() => file.commit(changes));
        this.bytesWritten += changes.reduce((sum, { key, value }) => sum + key.length + (value?.length ?? 0), 0);
      },
      sync: async () => {
        const { commitCount } = file;
        await slowly(() => this.#unlessFailing(() => this.#syncFolder(parentOf(path))));
        file.sync(commitCount);
      },
      close() {},
    };
  }
}
