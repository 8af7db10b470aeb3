import type { WriteRights } from "../../model/accounts.ts";
import { backticked } from "../../model/names.ts";
import { OutageError } from "../contract.ts";
import type { RpcStatus } from "./rpc.ts";
import type { IotdbSession, QueryResult } from "./session.ts";
import { sqlName } from "./sql.ts";
import { CODE, describe } from "./status.ts";

const ADMINISTRATOR = "root";

export type AccountAnswer<T> = T | "gone" | "unknown";

/** The paths, or table scopes, on which an account has each privilege, by itself or through a role. */
export type Grants = ReadonlyMap<string, readonly string[]>;

export function treeGrants(session: IotdbSession, username: string): Promise<AccountAnswer<Grants>> {
  return listGrants(session, backticked(username));
}

async function listGrants(session: IotdbSession, quotedUsername: string): Promise<AccountAnswer<Grants>> {
  const result = await session.query(`LIST PRIVILEGES OF USER ${quotedUsername}`);
  return result.failure ? answerForFailure(session, result.failure) : grantsIn(result);
}

/** The tables that an account may insert into. The first releases of the table model let only the administrator. */
async function writableTables(openSession: () => Promise<IotdbSession>, username: string): Promise<readonly string[]> {
  if (username === ADMINISTRATOR) return ["*.*"];
  const grants = await listGrants(await openSession(), sqlName(username));
  return (typeof grants !== "string" && grants.get("INSERT")) || [];
}

/** `tables` is undefined for a server without the table model. */
export async function writeRights(
  username: string,
  tree: IotdbSession,
  tables: (() => Promise<IotdbSession>) | undefined,
): Promise<AccountAnswer<WriteRights>> {
  const grants = await treeGrants(tree, username);
  if (typeof grants === "string") return grants;
  return { paths: grants.get("WRITE_DATA") ?? [], tables: tables ? await writableTables(tables, username) : [] };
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
