import { quoted } from "../../model/limits.ts";
import { type PasswordHash, parseHash } from "../logins/password-hash.ts";
import { LineError, readLines } from "./lines.ts";

/** Mosquitto's `user:hash` lines. An error never quotes what may be a password. */
export function parsePasswordFile(path: string, bytes: Uint8Array): Map<string, PasswordHash> {
  const accounts = new Map<string, PasswordHash>();
  readLines(path, bytes, (line) => {
    const [username, text] = splitAccount(line);
    if (username === "") throw new LineError("a line must be user:hash. Add accounts with mqtt-iotdb passwd.");
    const hash = parseHash(text);
    if (!hash) throw new LineError(`${quoted(username)} ${whyNoHash(text)}. Set it again with mqtt-iotdb passwd.`);
    accounts.set(username, hash);
  });
  return accounts;
}

/** The user name is empty if the line has none. */
export function splitAccount(line: string): [username: string, hash: string] {
  const colon = line.indexOf(":");
  return colon < 0 ? ["", ""] : [line.slice(0, colon).trim(), line.slice(colon + 1).trim()];
}

function whyNoHash(text: string): string {
  if (text.startsWith("$argon2")) return "has an Argon2 hash, and only sha512-pbkdf2 and sha512 are read";
  return /^\$[67]\$/.test(text) ? "has a damaged password hash" : "has a password that is not hashed as Mosquitto does";
}
