import { statSync } from "node:fs";
import { dirname } from "node:path";

const SETGID = 0o2000;

/** A secret is for its owner alone, and for the group of a folder that hands its group on, as the package's does. */
export function secretMode(path: string): number {
  return statSync(dirname(path)).mode & SETGID ? 0o640 : 0o600;
}
