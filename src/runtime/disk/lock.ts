import { truncateSync } from "node:fs";
import type { DatabaseSync } from "node:sqlite";
import type { Cancel } from "../../core/ports.ts";
import { errorCode } from "../../core/util/errors.ts";
import { asSystemError, execute, openDatabase } from "./sqlite.ts";

/** Keeps the garbage collector from closing a lock whose holder dropped the means to release it. */
const held = new Set<DatabaseSync>();

function take(path: string): Cancel {
  const database = openDatabase(path, (empty) => execute(empty, "PRAGMA journal_mode = MEMORY; BEGIN EXCLUSIVE"));
  held.add(database);
  return () => {
    if (held.delete(database)) database.close();
  };
}

/** An open transaction on an empty database is a kernel file lock, which neither runtime offers in common otherwise. */
export async function lock(path: string, mayRepair = true): Promise<Cancel | undefined> {
  try {
    return take(path);
  } catch (error) {
    const failure = asSystemError(error, path);
    if (errorCode(failure) === "EBUSY") return undefined;
    if (failure || !mayRepair) throw failure ?? error;
    // SQLite could read the garbage in the file, so no one holds it.
    truncateSync(path);
    return lock(path, false);
  }
}
