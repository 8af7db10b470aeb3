import { lchownSync, statSync } from "node:fs";
import { dirname } from "node:path";
import process from "node:process";

/** Gives a file that root made to the folder's owner, so that the service can open it after `sudo mqtt-iotdb drain`. */
export function inheritOwner(path: string): void {
  if (process.geteuid?.() !== 0) return;
  try {
    const { uid, gid } = statSync(dirname(path));
    if (uid !== 0) lchownSync(path, uid, gid);
  } catch {
    // Some file systems have no owners, and then there is nothing to keep.
  }
}
