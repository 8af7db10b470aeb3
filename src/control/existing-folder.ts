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

function becomeOwnerOf(directory: string): void {
  const { uid, gid } = statSync(directory);
  if (process.getuid?.() !== 0 || uid === 0) return;
  if (!process.setgid || !process.setuid) {
    throw new OperatorError(`${directory} belongs to another user. Run this as that user: sudo -u '#${uid}' …`);
  }
  process.setgid(gid);
  process.setuid(uid);
}
