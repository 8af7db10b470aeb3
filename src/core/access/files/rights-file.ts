import type { WriteRights } from "../../model/accounts.ts";
import { quoted } from "../../model/limits.ts";
import { splitPath } from "../../model/names.ts";
import { LineError, readLines, splitWord } from "./lines.ts";

/** The section for local users who have none of their own. */
export const OTHER_USERS = "*";

/** By user name, which is empty for anonymous clients. `%c` and `%u` are still in them. */
export type LocalRights = ReadonlyMap<string, WriteRights>;

const PATH_LEVEL = /^(`([^`]|``)+`|\*|[^`*\s#,/]+)$/;
const TABLE = /^(\*|[^.*\s]+)\.(\*|[^*\s]+)$/;

/** `user`, `path` and `table` lines, laid out like an ACL file. */
export function parseRightsFile(path: string, bytes: Uint8Array): LocalRights {
  let section = { paths: [] as string[], tables: [] as string[] };
  const users = new Map([["", section]]);
  readLines(path, bytes, (line) => {
    const [keyword, rest] = splitWord(line);
    if (keyword === "user") {
      if (rest === "") throw new LineError("user needs a name, as in: user pump7");
      section = users.get(rest) ?? { paths: [], tables: [] };
      users.set(rest, section);
    } else if (section === users.get("") && rest.includes("%u")) {
      throw new LineError("anonymous clients have no name for %u. Put this line below a user line, such as: user *");
    } else if (keyword === "path") section.paths.push(...prefixPatterns(rest));
    else if (keyword === "table") section.tables.push(checkedTable(rest));
    else throw new LineError("a line must start with user, path or table");
  });
  return users;
}

/** A prefix stands for itself, if it is a series, and for all below it. */
function prefixPatterns(text: string): string[] {
  const prefix = text.replace(/\.\*\*$/, "");
  const [root, ...levels] = splitPath(prefix);
  if (root === "root" && levels.every((level) => PATH_LEVEL.test(level))) return [prefix, `${prefix}.**`];
  throw new LineError(`path needs one prefix such as root.plant.%u, with odd names in backticks, not ${quoted(text)}`);
}

function checkedTable(text: string): string {
  if (TABLE.test(text)) return text;
  throw new LineError(`table needs one database.table, where either part may be *, not ${quoted(text)}`);
}
