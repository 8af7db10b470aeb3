/** Names and values as SQL. Whatever the text, each stays one name or one value. */
import { backticked, splitPath, unquoteName } from "../../model/names.ts";

/** IoTDB keeps the backticks of a name such as `1d`, so that adding them would name another node. */
const ONLY_BARE = /^\d+(e\d+)?[df]$/i;

/** A measurement or path level, as it is written in a tablet. Backticks keep it from being read as a keyword. */
export function sqlNode(name: string): string {
  return ONLY_BARE.test(name) ? name : backticked(unquoteName(name));
}

/** A path without its leading `root.`. */
export function sqlBelowRoot(path: string): string {
  return splitPath(path).slice(1).map(sqlNode).join(".");
}

/** A path as a query's result names it. IoTDB wants a level named `root` in backticks, but lists it bare. */
export function listedPath(path: string): string {
  if (!/`root`/i.test(path)) return path;
  return splitPath(path)
    .map((level) => level.replace(/^`(root)`$/i, "$1"))
    .join(".");
}

/** A database, table or column of the table model. */
export function sqlName(name: string): string {
  return `"${name.replaceAll('"', '""')}"`;
}

export function sqlTable({ database, table }: { readonly database: string; readonly table: string }): string {
  return `${sqlName(database)}.${sqlName(table)}`;
}

/** An account's name in a statement that a person will read, so it has quotes only if it needs them. */
export function sqlUser(username: string, dialect: "tree" | "table"): string {
  if (/^[a-z_]\w*$/i.test(username)) return username;
  return dialect === "tree" ? backticked(username) : sqlName(username);
}

export function sqlText(text: string): string {
  return `'${text.replaceAll("'", "''")}'`;
}
