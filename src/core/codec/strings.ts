import { Buffer } from "node:buffer";
import { malformed } from "./reasons.ts";

const MAX_STRING_BYTES = 0xffff;
/** What a decoder gives for bytes that are not UTF-8. */
const REPLACEMENT = "\ufffd";
const DISALLOWED = /[\p{Cc}\p{Noncharacter_Code_Point}]/u;

/** Whether a string in this value, or a name of one, passes the test. */
function hasString(value: unknown, test: (text: string) => boolean): boolean {
  if (typeof value === "string") return test(value);
  if (typeof value !== "object" || value === null || value instanceof Uint8Array) return false;
  return Object.entries(value).some(([name, part]) => test(name) || hasString(part, test));
}

/** Strings are UTF-8 [MQTT-1.5.4-1] without NUL [MQTT-1.5.4-2]. The error never quotes one: it may be a login. */
export function checkStrings(packet: object, bytes: Buffer): void {
  let hasOwnReplacement: boolean | undefined;
  const isBad = (text: string): boolean => {
    if (text.includes("\0")) return true;
    if (!text.includes(REPLACEMENT)) return false;
    hasOwnReplacement ??= bytes.includes(REPLACEMENT);
    // Each bad byte is read as three, so a long string may no longer fit in a packet that we send.
    return !hasOwnReplacement || Buffer.byteLength(text) > MAX_STRING_BYTES;
  };
  if (hasString(packet, isBad)) throw malformed("a client id, name, topic or property is not UTF-8, or holds a NUL");
}

/** Whether it contains a character for which a receiver may close its connection, as Mosquitto's clients do. */
export function hasDisallowedText(value: unknown): boolean {
  return hasString(value, (text) => DISALLOWED.test(text));
}
