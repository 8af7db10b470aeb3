import * as fs from "node:fs";
import { dirname } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { errorCode, errorText, OperatorError } from "../core/util/errors.ts";

const LOCK_TRIES = 100;
const LOCK_PAUSE_MS = 50;

type Edit = (bytes: Uint8Array) => string | Uint8Array;

/** A file that does not exist yet reads as empty. */
export function readIfThere(path: string): Uint8Array {
  try {
    return fs.readFileSync(path);
  } catch (error) {
    if (errorCode(error) === "ENOENT") return new Uint8Array();
    throw new OperatorError(`Cannot read ${path} (${errorText(error)}). Check the path and who may read it.`);
  }
}

/** Replaces a file in one step, so that a reload or a power cut never finds it half written. */
export async function editFile(path: string, edit: Edit): Promise<void> {
  try {
    await replace(fs.existsSync(path) ? fs.realpathSync(path) : path, edit);
  } catch (error) {
    if (errorCode(error) === undefined) throw error;
    throw new OperatorError(`Cannot write ${path} (${errorText(error)}). Check its folder, or run this with sudo.`);
  }
}

async function replace(path: string, edit: Edit): Promise<void> {
  const draftPath = `${path}.new`;
  const draft = await createDraft(draftPath);
  try {
    fs.writeFileSync(draft, edit(readIfThere(path)));
    copyPermissions(path, draft);
    fs.fsyncSync(draft);
    fs.renameSync(draftPath, path);
  } catch (error) {
    fs.rmSync(draftPath, { force: true });
    throw error;
  } finally {
    fs.closeSync(draft);
  }
  const folder = fs.openSync(dirname(path), "r");
  fs.fsyncSync(folder);
  fs.closeSync(folder);
}

/** Saves `bytes` beside a file, with its owner and mode, under a new name that has the time. Returns that name. */
export function keepCopy(path: string, bytes: Uint8Array, now: number): string {
  const stamp = new Date(now).toISOString().replace(/[-:]|\.\d+/g, "");
  let copyPath = `${path}.${stamp}.bak`;
  for (let count = 2; fs.existsSync(copyPath); count++) copyPath = `${path}.${stamp}-${count}.bak`;
  const copy = fs.openSync(copyPath, "wx", 0o600);
  try {
    fs.writeFileSync(copy, bytes);
    copyPermissions(path, copy);
    fs.fsyncSync(copy);
  } catch (error) {
    fs.rmSync(copyPath);
    throw error;
  } finally {
    fs.closeSync(copy);
  }
  return copyPath;
}

/** The draft file is also a lock. A second command waits for it, so neither change is lost. */
async function createDraft(draftPath: string): Promise<number> {
  for (let tries = 0; tries < LOCK_TRIES; tries++) {
    try {
      return fs.openSync(draftPath, "wx", 0o600);
    } catch (error) {
      if (errorCode(error) !== "EEXIST") throw error;
      await sleep(LOCK_PAUSE_MS);
    }
  }
  throw new OperatorError(
    `${draftPath} is in the way. If no other command is changing that file, delete it and try again.`,
  );
}

function copyPermissions(path: string, draft: number): void {
  const old = fs.statSync(path, { throwIfNoEntry: false });
  const made = fs.fstatSync(draft);
  if (old && (old.uid !== made.uid || old.gid !== made.gid)) fs.fchownSync(draft, old.uid, old.gid);
  fs.fchmodSync(draft, old?.mode ?? secretMode(path));
}

const SETGID = 0o2000;

/** The mode for a file with a secret: only its owner may read it, and its group in a setgid folder such as the package's. */
export function secretMode(path: string): number {
  return fs.statSync(dirname(path)).mode & SETGID ? 0o640 : 0o600;
}
