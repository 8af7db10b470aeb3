/** Compares the rights of the gateway's account with what this version of IoTDB needs, and gives the GRANT statements. */
import { splitPath } from "../model/names.ts";
import type { NodeSessions } from "./client/node-sessions.ts";
import { type Grants, TABLE_RIGHTS, tableGrants, treeGrants } from "./client/rights.ts";
import { sqlName, sqlUser } from "./client/sql.ts";
import type { ConnectionFinding } from "./contract.ts";
import { rightsOutage } from "./write/outages.ts";

const TABLE_RIGHT_USES: Readonly<Record<string, string>> = {
  SELECT: "check that rows survived a crash",
  CREATE: "create tables",
  ALTER: "add columns",
};

export async function checkRights(sessions: NodeSessions, prefix: string): Promise<ConnectionFinding[]> {
  const { username } = sessions;
  const inTree = await treeGrants(sessions.tree, username);
  if (typeof inTree === "string") return [];
  const inTables = sessions.tables && (await tableGrants(await sessions.tables(), username));
  const scopes = (typeof inTables === "object" && inTables.get("INSERT")) || [];
  const writable = [...(inTree.get("WRITE_DATA") ?? []), ...scopes.map((scope) => `the tables ${scope}`)];
  const { cause: text, remedy } = rightsOutage(sessions).parts;
  return [
    writable.length > 0 ? note(`${username} may write ${writable.join(", ")}.`) : { ok: false, text, remedy },
    ...(writable.length > 0 ? checkPaths(username, inTree, prefix) : []),
    ...checkGlobalRights(sessions, inTree),
    ...(inTables ? checkTables(sessions, inTables) : []),
  ];
}

function note(text: string): ConnectionFinding {
  return { ok: true, text };
}

function checkPaths(username: string, grants: Grants, prefix: string): ConnectionFinding[] {
  const findings: ConnectionFinding[] = [];
  const paths = grants.get("WRITE_DATA") ?? [];
  const withoutSchemaRight = paths.filter((path) => !coversPath(grants, "WRITE_SCHEMA", path)).join(", ");
  if (withoutSchemaRight) {
    findings.push({
      ok: false,
      text: `${username} has no permission to create series in ${withoutSchemaRight}.`,
      remedy: `As root, run: GRANT WRITE_SCHEMA ON ${withoutSchemaRight} TO USER ${sqlUser(username, "tree")}`,
    });
  }
  if (!coversPath(grants, "WRITE_DATA", `${prefix}.**`)) {
    const grant = `GRANT WRITE ON ${prefix}.** TO USER ${sqlUser(username, "tree")}`;
    findings.push(note(`Devices under gateway_device_prefix, ${prefix}, would be rejected. To allow them: ${grant}`));
  }
  return findings;
}

/** The gateway works without these. */
function checkGlobalRights({ username, features }: NodeSessions, grants: Grants): ConnectionFinding[] {
  const effects = {
    [features.databaseRight]: "databases must exist before rows arrive",
    [features.accountsRight]: "the rights of a device's own account are read only when that device logs in",
  };
  return Object.entries(effects)
    .filter(([right]) => !grants.has(right))
    .map(([right, effect]) => {
      const grant = `GRANT ${right} ON root.** TO USER ${sqlUser(username, "tree")}`;
      return note(`${username} lacks ${right}, so ${effect}. To change that: ${grant}`);
    });
}

function checkTables({ username, server }: NodeSessions, grants: Grants | "only-root"): ConnectionFinding[] {
  if (grants === "only-root") return [note(`IoTDB ${server.version} lets only root write tables.`)];
  const user = sqlUser(username, "table");
  const scopes = grants.get("INSERT") ?? [];
  if (scopes.length === 0) {
    const grant = `GRANT ${TABLE_RIGHTS.join(", ")} ON DATABASE <name> TO USER ${user}`;
    return [note(`${username} may write no tables. To allow it, run in the table dialect: ${grant}`)];
  }
  return scopes.flatMap((scope) => {
    const missing = TABLE_RIGHTS.filter((right) => !coversTables(grants, right, scope));
    if (missing.length === 0) return [];
    const uses = missing.map((right) => TABLE_RIGHT_USES[right]).join(", or ");
    const grant = `GRANT ${missing.join(", ")} ON ${sqlScope(scope)} TO USER ${user}`;
    const text = `${username} has no permission to ${uses}, in the tables ${scope}.`;
    return [{ ok: false, text, remedy: `As root, run in the table dialect: ${grant}` }];
  });
}

/** A right is on one series, or on a path that ends in `**`. */
function coversPath(grants: Grants, right: string, path: string): boolean {
  const isWithin = (granted: string): boolean =>
    granted === path || (splitPath(granted).at(-1) === "**" && path.startsWith(granted.slice(0, -"**".length)));
  return grants.get(right)?.some(isWithin) ?? false;
}

/** A scope is `*.*`, `database.*` or `database.table`. */
function coversTables(grants: Grants, right: string, scope: string): boolean {
  const wholeDatabase = `${scope.split(".", 1)[0]}.*`;
  return grants.get(right)?.some((granted) => ["*.*", wholeDatabase, scope].includes(granted)) ?? false;
}

function sqlScope(scope: string): string {
  const [database = "", table = ""] = scope.split(/\.(.*)/s, 2);
  if (database === "*") return "ANY";
  return table === "*" ? `DATABASE ${sqlName(database)}` : `${sqlName(database)}.${sqlName(table)}`;
}
