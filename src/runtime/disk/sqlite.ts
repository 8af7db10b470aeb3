import { closeSync, existsSync, openSync } from "node:fs";
import { DatabaseSync } from "node:sqlite";
import { errorText } from "../../core/util/errors.ts";
import { inheritOwner } from "./owner.ts";

/** SQLite's primary result codes that are about the machine. Any other means that the file's content is wrong. */
const SYSTEM_CODES: Record<number, string> = {
  3: "EACCES",
  5: "EBUSY",
  7: "ENOMEM",
  10: "EIO",
  13: "ENOSPC",
  14: "EACCES",
};

/** An error of SQLite's with a POSIX `code`, or undefined if it is about the file's content. */
export function asSystemError(error: unknown, path: string): Error | undefined {
  const result = error instanceof Error && "errcode" in error ? Number(error.errcode) & 0xff : 0;
  const code = SYSTEM_CODES[result];
  if (code) return Object.assign(new Error(`${code}: ${errorText(error)}, '${path}'`, { cause: error }), { code });
  return error instanceof Error && "syscall" in error ? error : undefined;
}

/** As `database.exec`, whose errors lack SQLite's result code on Deno. */
export function execute(database: DatabaseSync, statements: string): void {
  for (const statement of statements.split(";")) database.prepare(statement).all();
}

/** Opens a database for its owner alone, and runs `setup` on it. */
export function openDatabase(path: string, setup: (database: DatabaseSync) => void): DatabaseSync {
  // Closing any descriptor of a file drops this process's locks on it, so an existing file is left alone.
  if (!existsSync(path)) {
    closeSync(openSync(path, "a", 0o600));
    inheritOwner(path);
  }
  const database = new DatabaseSync(path);
  try {
    setup(database);
    return database;
  } catch (error) {
    database.close();
    throw error;
  }
}
