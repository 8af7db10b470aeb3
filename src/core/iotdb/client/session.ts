import type { Runtime } from "../../ports.ts";
import { OutageError } from "../contract.ts";
import { ThriftConnection } from "./connection.ts";
import type { Endpoint } from "./endpoint.ts";
import * as rpc from "./rpc.ts";
import { sqlUser } from "./sql.ts";
import { CODE, describe, failuresOf } from "./status.ts";
import { type ResultRow, readBlock } from "./ts-block.ts";

const PROTOCOL_V3 = 2;
const FETCH_ROWS = 10_000;
/** The gateway asks for little, so only a faulty server comes near this. */
const MAX_FETCHES = 16;
const WRONG_LOGIN = [801, 804, 820];

/** IoTDB has locked the account after too many wrong passwords. This says nothing about the password that was tried. */
export class LockedAccountError extends OutageError {
  constructor(url: string, username: string) {
    const unlock = `ALTER USER ${sqlUser(username, "tree")} ACCOUNT UNLOCK`;
    const remedy = `Correct the password wherever it is used, then wait for the lock to end, or run as root: ${unlock}`;
    super("login", `IoTDB at ${url} has locked the account ${username} after too many failed logins. ${remedy}`);
  }
}

export interface IotdbLogin {
  readonly username: string;
  readonly password: string;
}

export type Dialect = "tree" | "table";

export interface QueryResult {
  /** Undefined if the statement worked. */
  readonly failure: rpc.RpcStatus | undefined;
  readonly columns: readonly string[];
  readonly types: readonly string[];
  /** Their cells are in the order of `columns`. */
  readonly rows: readonly ResultRow[];
}

/** A connection that is logged in. */
export class IotdbSession {
  readonly connection: ThriftConnection;
  readonly id: bigint;
  readonly #timeout: bigint;
  #statementId: bigint | undefined;

  private constructor(connection: ThriftConnection, id: bigint, timeout: number) {
    this.connection = connection;
    this.id = id;
    this.#timeout = BigInt(timeout);
  }

  /** Throws OutageError, of kind "login" only if the account or its password is refused. */
  static async open(runtime: Runtime, endpoint: Endpoint, login: IotdbLogin, dialect: Dialect): Promise<IotdbSession> {
    const connection = await ThriftConnection.open(runtime, endpoint);
    const { status, sessionId } = await connection.call(rpc.openSession, {
      protocol: PROTOCOL_V3,
      zoneId: "UTC",
      ...login,
      configuration: new Map(Object.entries({ version: "V_1_0", sql_dialect: dialect })),
    });
    if (status.code === CODE.ok && sessionId !== undefined) {
      return new IotdbSession(connection, sessionId, endpoint.timeouts.timeout);
    }
    connection.close();
    if (status.code === CODE.lockedAccount) throw new LockedAccountError(connection.url, login.username);
    const refusal = `IoTDB at ${connection.url} refused the login of ${login.username}: ${describe(status)}.`;
    throw WRONG_LOGIN.includes(status.code)
      ? new OutageError("login", `${refusal} Check gateway_iotdb_username and gateway_iotdb_password.`)
      : new OutageError("server", `${refusal} It may still be starting; if not, see its log.`);
  }

  properties(): Promise<rpc.ServerProperties> {
    return this.connection.call(rpc.getProperties, undefined);
  }

  /** Runs a statement, and reads its whole result. */
  async query(sql: string): Promise<QueryResult> {
    const { connection, id: sessionId } = this;
    this.#statementId ??= await connection.call(rpc.requestStatementId, sessionId);
    const request = { sessionId, sql, statementId: this.#statementId, fetchSize: FETCH_ROWS, timeout: this.#timeout };
    const first = await connection.call(rpc.executeStatement, request);
    const { queryId, columns = [], types = [], positions } = first;
    const blocks = [...(first.blocks ?? [])];
    let { status, hasMore } = first;
    for (let fetches = 0; hasMore && queryId !== undefined && fetches < MAX_FETCHES; fetches++) {
      const next = await connection.call(rpc.fetchResults, { ...request, queryId, isAligned: true });
      blocks.push(...(next.blocks ?? []));
      ({ status, hasMore } = next);
    }
    // The server keeps a little for each query until it is closed, and a session can last for years.
    if (queryId !== undefined) await connection.call(rpc.closeOperation, { ...request, queryId });
    const order = columns.map((column, index) => positions?.get(column) ?? index);
    const rows = connection
      .parse(() => blocks.flatMap(readBlock))
      .map(({ time, cells }) => ({ time, cells: order.map((position) => cells[position] ?? null) }));
    return { failure: failuresOf(status)[0], columns, types, rows };
  }

  close(): void {
    this.connection.close();
  }
}
