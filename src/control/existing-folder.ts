import { accessSync, constants, statSync } from "node:fs";
import process from "node:process";
import { errorCode, errorText, OperatorError } from "../core/util/errors.ts";

/**
 * Prepares this process to work on a data folder that a gateway made. Under sudo it becomes the folder's owner,
 * since files left behind by root would lock the service out of its own backlog.
 */
export function enterExistingFolder(directory: string): void {
  try {
    accessSync(directory, constants.R_OK | constants.W_OK);
  } catch (error) {
    if (errorCode(error) === "ENOENT") {
      throw new OperatorError(
        `There is no data folder at ${directory}. Start the gateway first, or name its settings with --conf.`,
      );
    }
    throw new OperatorError(`Cannot use the data folder ${directory}; try again with sudo. ${errorText(error)}`);
  }
  becomeOwnerOf(directory);
}

/** Under sudo, does the work as the folder's owner and is root again afterwards, for a command that edits settings too. */
export async function asOwnerOf<T>(directory: string, work: () => Promise<T>): Promise<T> {
  const group = process.getegid?.() ?? 0;
  if (process.geteuid?.() !== 0 || !process.seteuid || !process.setegid) return work();
  const { uid, gid } = statSync(directory);
  process.setegid(gid);
  process.seteuid(uid);
  try {
    return await work();
  } finally {
    process.seteuid(0);
    process.setegid(group);
  }
}

function becomeOwnerOf(directory: string): void {
  const { uid, gid } = statSync(directory);
  if (process.geteuid?.() !== 0 || uid === 0) return;
  if (!process.setgid || !process.setuid) {
    throw new OperatorError(`${directory} belongs to another user. Run this as that user: sudo -u '#${uid}' …`);
  }
  process.setgid(gid);
  process.setuid(uid);
}
