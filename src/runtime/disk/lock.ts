import { truncateSync } from "node:fs";
import type { DatabaseSync } from "node:sqlite";
import type { Cancel } from "../../core/ports.ts";
import { errorCode } from "../../core/util/errors.ts";
import { asSystemError, execute, openDatabase } from "./sqlite.ts";

/** Keeps the garbage collector from closing a lock whose release function was discarded. */
const openLocks = new Set<DatabaseSync>();

function acquire(path: string): Cancel {
  const database = openDatabase(path, (empty) => execute(empty, "PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE"));
  openLocks.add(database);
  return () => {
    if (openLocks.delete(database)) database.close();
  };
}

/** The runtimes have no common API for file locks. An open transaction on an empty SQLite database takes one. */
export async function lock(path: string, mayRepair = true): Promise<Cancel | undefined> {
  try {
    return acquire(path);
  } catch (error) {
    const failure = asSystemError(error, path);
    if (errorCode(failure) === "EBUSY") return undefined;
    if (failure || !mayRepair) throw failure ?? error;
    // The file is not a database. SQLite was able to read it, so no process has locked it.
    truncateSync(path);
    return lock(path, false);
  }
}
