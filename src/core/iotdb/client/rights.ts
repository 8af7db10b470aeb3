import type { WriteRights } from "../../model/accounts.ts";
import { backticked } from "../../model/names.ts";
import { OutageError } from "../contract.ts";
import type { RpcStatus } from "./rpc.ts";
import type { IotdbSession, QueryResult } from "./session.ts";
import { sqlName } from "./sql.ts";
import { CODE, describe } from "./status.ts";

/** What the gateway needs on a table: to write, to read rows back, to create it, and to add columns. */
export const TABLE_RIGHTS = ["INSERT", "SELECT", "CREATE", "ALTER"];

export type AccountAnswer<T> = T | "gone" | "unknown";

/** The paths, or table scopes, on which an account has each privilege, by itself or through a role. */
export type Grants = ReadonlyMap<string, readonly string[]>;

export async function treeGrants(session: IotdbSession, username: string): Promise<AccountAnswer<Grants>> {
  const result = await session.query(`LIST PRIVILEGES OF USER ${backticked(username)}`);
  return result.failure ? answerForFailure(session, result.failure) : grantsIn(result);
}

/**
 * The first releases of the table model have no rights, and let only `root` use tables. In later releases the name says
 * nothing: the administrator can be renamed, and an ordinary account can then be called `root`.
 */
export async function tableGrants(session: IotdbSession, username: string): Promise<Grants | "only-root"> {
  const result = await session.query(`LIST PRIVILEGES OF USER ${sqlName(username)}`);
  if (result.failure?.code === CODE.syntaxError) {
    return username === "root" ? new Map(TABLE_RIGHTS.map((right) => [right, ["*.*"]])) : "only-root";
  }
  // This throws for a failure that may pass. After any other, the result has no rows.
  if (result.failure) answerForFailure(session, result.failure);
  return grantsIn(result);
}

/** `tables` is undefined for a server without the table model. */
export async function writeRights(
  username: string,
  tree: IotdbSession,
  tables: (() => Promise<IotdbSession>) | undefined,
): Promise<AccountAnswer<WriteRights>> {
  const grants = await treeGrants(tree, username);
  if (typeof grants === "string") return grants;
  const inTables = tables && (await tableGrants(await tables(), username));
  return {
    paths: grants.get("WRITE_DATA") ?? [],
    tables: (typeof inTables === "object" && inTables.get("INSERT")) || [],
  };
}

function grantsIn({ rows }: QueryResult): Grants {
  const byPrivilege = Map.groupBy(rows, ({ cells: [, , privilege] }) => String(privilege));
  return new Map(
    [...byPrivilege].map(([name, granted]) => [name, [...new Set(granted.map(({ cells }) => String(cells[1])))]]),
  );
}

function answerForFailure({ connection }: IotdbSession, failure: RpcStatus): "gone" | "unknown" {
  if (failure.code === CODE.noUser) return "gone";
  if (failure.code === CODE.noPermission || failure.code === CODE.syntaxError) return "unknown";
  throw new OutageError("server", `IoTDB at ${connection.url} cannot list an account's rights: ${describe(failure)}.`);
}
