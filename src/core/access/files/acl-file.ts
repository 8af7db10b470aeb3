import { quoted } from "../../model/limits.ts";
import { isValidFilter } from "../../model/topics.ts";
import { LineError, readLines, splitWord } from "./lines.ts";

const GRANTS = ["read", "write", "readwrite", "deny"] as const;

export interface TopicRule {
  readonly grant: (typeof GRANTS)[number];
  readonly filter: string;
}

export interface Acl {
  /** By user name, which is empty for anonymous clients. */
  readonly users: ReadonlyMap<string, readonly TopicRule[]>;
  /** For everyone, with `%c` and `%u` still in them. */
  readonly patterns: readonly TopicRule[];
}

/** Mosquitto's `user`, `topic` and `pattern` lines. */
export function parseAclFile(path: string, bytes: Uint8Array): Acl {
  const patterns: TopicRule[] = [];
  let section: TopicRule[] = [];
  const users = new Map([["", section]]);
  readLines(path, bytes, (line) => {
    const [keyword, rest] = splitWord(line);
    if (keyword === "topic") section.push(parseRule(rest));
    else if (keyword === "pattern") patterns.push(parseRule(rest));
    else if (keyword !== "user") throw new LineError("a line must start with user, topic or pattern");
    else if (rest === "") throw new LineError("user needs a name, as in: user pump7");
    else {
      section = users.get(rest) ?? [];
      users.set(rest, section);
    }
  });
  return { users, patterns };
}

function parseRule(text: string): TopicRule {
  const [first, rest] = splitWord(text);
  const grant = rest === "" ? "readwrite" : GRANTS.find((known) => known === first);
  const filter = rest || first;
  if (!grant) throw new LineError(`the access must be read, write, readwrite or deny, not ${quoted(first)}`);
  if (filter === "") throw new LineError("the topic is missing, as in: topic read plant/#");
  if (!isValidFilter(filter)) {
    throw new LineError(`${quoted(filter)} is no topic filter: + and # must fill a level, and # must come last`);
  }
  return { grant, filter };
}
