import type { Disk } from "../ports.ts";
import { errorText, SettingsError } from "./errors.ts";
import { payloadText } from "./text.ts";

/** Reads the file that a setting names. Throws SettingsError. */
export async function readSettingFile(disk: Disk, key: string, path: string): Promise<Uint8Array> {
  try {
    return await disk.readFile(path);
  } catch (error) {
    throw new SettingsError(`${key}: cannot read ${path} (${errorText(error)}). Check the path and who may read it.`);
  }
}

/** A certificate or key that was pasted through an editor can have a byte-order mark, CRLF or indented lines. */
export async function readPemFile(disk: Disk, key: string, path: string): Promise<string> {
  const lines = payloadText(await readSettingFile(disk, key, path)).split("\n");
  return lines.map((line) => line.trim()).join("\n");
}

/** The file's first line, without its end. Throws SettingsError. */
export async function readPasswordFile(disk: Disk, key: string, path: string): Promise<string> {
  const [line] = payloadText(await readSettingFile(disk, key, path)).split(/\r?\n/, 1);
  if (!line) throw new SettingsError(`${key}: the first line of ${path} must be the password`);
  return line;
}
