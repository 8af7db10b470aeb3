import type { Disk } from "../ports.ts";
import { errorText, SettingsError } from "./errors.ts";

/** Reads the file that a setting names. Throws SettingsError. */
export async function readSettingFile(disk: Disk, key: string, path: string): Promise<Uint8Array> {
  try {
    return await disk.readFile(path);
  } catch (error) {
    throw new SettingsError(`${key}: cannot read ${path} (${errorText(error)}). Check the path and who may read it.`);
  }
}
