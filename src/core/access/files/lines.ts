import { SettingsError } from "../../util/errors.ts";
import { payloadText } from "../../util/text.ts";

const MAX_PROBLEMS_SHOWN = 10;

/** What is wrong with one line, and what to do. */
export class LineError extends Error {
  override name = "LineError";
}

/** A file's lines, whichever editor saved it. */
export function splitLines(bytes: Uint8Array): string[] {
  return payloadText(bytes).split(/\r\n?|\n/);
}

/** Hands `read` each line that is not blank or a comment, trimmed. Throws SettingsError for its LineErrors. */
export function readLines(path: string, bytes: Uint8Array, read: (line: string) => void): void {
  const lines = splitLines(bytes);
  if (lines.some((line) => line.includes("\0"))) {
    throw new SettingsError(`${path}: this is binary data, or UTF-16 with no byte-order mark. Save it as UTF-8.`);
  }
  const problems: string[] = [];
  for (const [index, untrimmed] of lines.entries()) {
    const line = untrimmed.trim();
    try {
      if (line !== "" && !line.startsWith("#")) read(line);
    } catch (error) {
      if (!(error instanceof LineError)) throw error;
      if (problems.push(`${path}:${index + 1}: ${error.message}`) === MAX_PROBLEMS_SHOWN) break;
    }
  }
  if (problems.length > 0) throw new SettingsError(...problems);
}

/** The first word, and the rest. */
export function splitWord(text: string): [word: string, rest: string] {
  const end = text.search(/\s/);
  return end < 0 ? [text, ""] : [text.slice(0, end), text.slice(end).trim()];
}

/** Puts the client id for `%c`, and the user name for `%u`. */
export function fillIn(template: string, client: { readonly clientId: string; readonly username: string }): string {
  return template.replace(/%[cu]/g, (mark) => (mark === "%c" ? client.clientId : client.username));
}
