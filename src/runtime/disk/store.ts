import { existsSync, statSync } from "node:fs";
import { dirname } from "node:path";
import type { DatabaseSync, StatementSync } from "node:sqlite";
import type { Codec, Disk, KeyedStore, StoreChange, StoredValue } from "../../core/ports.ts";
import { errorText } from "../../core/util/errors.ts";
import { asSystemError, execute, openDatabase } from "./sqlite.ts";
import { decodeValue, encodeValue, entryId, isIntact, keyOf, type StoreRow, spaceRange } from "./store-entry.ts";

// Small pages reduce card wear. A commit appends to the log without a sync. The log is checkpointed at about 1 MiB.
const SETUP = `
  PRAGMA locking_mode = EXCLUSIVE;
  PRAGMA page_size = 1024;
  PRAGMA journal_mode = WAL;
  PRAGMA synchronous = NORMAL;
  PRAGMA cache_size = -512;
  PRAGMA temp_store = MEMORY;
  PRAGMA wal_autocheckpoint = 1000;
  PRAGMA journal_size_limit = 2097152;
  CREATE TABLE IF NOT EXISTS entries (id BLOB PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID
`;

type Checksum = Codec["crc32"];

class SqliteStore implements KeyedStore {
  readonly damage: string | undefined;
  readonly #path: string;
  readonly #disk: Disk;
  readonly #crc32: Checksum;
  readonly #database: DatabaseSync;
  readonly #sql: Record<"get" | "range" | "put" | "remove" | "begin" | "commit", StatementSync>;
  #commits = 0;
  /** Starts below `#commits`, because a killed process may have left commits that were never synced. */
  #synced = -1;
  #syncing: Promise<void> | undefined;
  #hasFailedSync = false;
  #closed = false;

  constructor(path: string, disk: Disk, crc32: Checksum, damage?: string) {
    this.damage = damage;
    this.#path = path;
    this.#disk = disk;
    this.#crc32 = crc32;
    this.#database = openDatabase(path, (database) => {
      execute(database, SETUP);
      verify(database, crc32);
    });
    this.#sql = {
      get: this.#database.prepare("SELECT value FROM entries WHERE id = ?"),
      range: this.#database.prepare("SELECT id, value FROM entries WHERE id >= ? AND id < ? ORDER BY id"),
      put: this.#database.prepare("INSERT OR REPLACE INTO entries VALUES (?, ?)"),
      remove: this.#database.prepare("DELETE FROM entries WHERE id = ?"),
      begin: this.#database.prepare("BEGIN"),
      commit: this.#database.prepare("COMMIT"),
    };
  }

  get(space: string, key: string): StoredValue | undefined {
    const entry = this.#sql.get.get(entryId(space, key)) as StoreRow | undefined;
    return entry && decodeValue(entry.value);
  }

  entries(space: string): [string, StoredValue][] {
    const found = this.#sql.range.all(...spaceRange(space)) as StoreRow[];
    return found.map(({ id, value }) => [keyOf(id), decodeValue(value)]);
  }

  commit(changes: readonly StoreChange[]): void {
    if (changes.length === 0) return;
    try {
      this.#sql.begin.run();
      for (const { space, key, value } of changes) {
        const id = entryId(space, key);
        if (value === undefined) this.#sql.remove.run(id);
        else this.#sql.put.run(id, encodeValue(id, value, this.#crc32));
      }
      this.#sql.commit.run();
      this.#commits++;
    } catch (error) {
      if (!this.#closed && this.#database.isTransaction) execute(this.#database, "ROLLBACK");
      throw asSystemError(error, this.#path) ?? error;
    }
  }

  async sync(): Promise<void> {
    const wanted = this.#commits;
    while (this.#synced < wanted && !this.#closed) {
      this.#syncing ??= this.#syncLog().finally(() => {
        this.#syncing = undefined;
      });
      await this.#syncing;
    }
  }

  close(): void {
    if (!this.#closed) this.#database.close();
    this.#closed = true;
  }

  /** SQLite would sync on the event loop, so its log is synced from outside. */
  async #syncLog(): Promise<void> {
    const commits = this.#commits;
    try {
      // After a failed sync, the kernel may never write those pages, and a gap in the log voids all that follows it.
      // So the log is copied into the database, and starts again.
      if (this.#hasFailedSync) execute(this.#database, "PRAGMA wal_checkpoint(TRUNCATE)");
      const log = await this.#disk.open(`${this.#path}-wal`, "update");
      await log.sync().finally(() => log.close());
      if (this.#synced < 0) await this.#disk.syncDirectory(dirname(this.#path));
    } catch (error) {
      // Closing copies the log into the database, syncs that, and removes the log.
      if (this.#closed) return;
      this.#hasFailedSync = true;
      throw asSystemError(error, this.#path) ?? error;
    }
    this.#hasFailedSync = false;
    this.#synced = commits;
  }
}

function verify(database: DatabaseSync, crc32: Checksum): void {
  // A damaged header can forbid writing.
  execute(database, "BEGIN; DELETE FROM entries WHERE 0; ROLLBACK");
  const result = database.prepare("PRAGMA integrity_check(1)").get()?.integrity_check;
  if (result !== "ok") throw new Error(String(result).replaceAll("\n", " "));
  for (const entry of database.prepare("SELECT id, value FROM entries").iterate())
    if (!isIntact(entry as StoreRow, crc32)) throw new Error("an entry does not match its checksum");
}

export async function openStore(path: string, disk: Disk, crc32: Checksum): Promise<KeyedStore> {
  try {
    if (existsSync(path) && statSync(path).size === 0) throw new Error("the file is empty");
    return new SqliteStore(path, disk, crc32);
  } catch (error) {
    const failure = asSystemError(error, path);
    if (failure) throw failure;
    // SQLite says "read-only" both of a damaged header and of a file that we may not write. This throws for the latter.
    await (await disk.open(path, "update")).close();
    await disk.remove(`${path}-wal`);
    await disk.rename(path, `${path}.damaged`);
    return new SqliteStore(path, disk, crc32, errorText(error));
  }
}
