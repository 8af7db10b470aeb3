import { lookup } from "node:dns/promises";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { Readable } from "node:stream";
import { endingWithParent } from "../shared/processes.ts";
import { iotdbClassPath } from "./jars.ts";
import { javaProgram } from "./java.ts";

/** Values by column name, as text, so that 64-bit integers stay exact. A tree query's time is `Time`. */
export type SqlRow = Record<string, string | null>;

/** SQL as root through IoTDB's own Java client, so that tests do not rely on the gateway's own client. */
export interface Sql {
  /** Runs a statement of the tree model. Rejects with IoTDB's status code and message. */
  sql(statement: string): Promise<SqlRow[]>;
  /** Runs a statement of the table model. */
  tableSql(statement: string, options?: { readonly database?: string }): Promise<SqlRow[]>;
}

interface Server {
  readonly host: string;
  readonly port: number;
  readonly compact: boolean;
  readonly trustStore: string | undefined;
  readonly trustStorePassword: string | undefined;
}

type RunStatement = (session: object, statement: string) => Promise<SqlRow[]>;

let bridge: Promise<RunStatement> | undefined;

/** One JVM serves every server, and ends with this process. */
async function startBridge(): Promise<RunStatement> {
  const command = await javaProgram(join(import.meta.dir, "SqlBridge.java"), await iotdbClassPath());
  const child = Bun.spawn(endingWithParent(command), {
    stdin: "pipe",
    stdout: "pipe",
    stderr: "ignore",
    detached: true,
  });
  const waiting = new Map<number, PromiseWithResolvers<SqlRow[]>>();
  let lastId = 0;

  createInterface({ input: Readable.from(child.stdout) }).on("line", (line) => {
    const { id, rows, error } = JSON.parse(line) as { id: number; rows: SqlRow[]; error?: string };
    if (error === undefined) waiting.get(id)?.resolve(rows);
    else waiting.get(id)?.reject(new Error(error));
    waiting.delete(id);
  });
  void child.exited.then((code) => {
    bridge = undefined;
    for (const answer of waiting.values()) answer.reject(new Error(`IoTDB's Java client exited with code ${code}`));
  });

  return (session, statement) => {
    const answer = Promise.withResolvers<SqlRow[]>();
    waiting.set(++lastId, answer);
    child.stdin.write(`${JSON.stringify({ id: lastId, session, statement })}\n`);
    child.stdin.flush();
    return answer.promise;
  };
}

export function sqlClient(server: Server): Sql {
  const execute = async (statement: string, options: object): Promise<SqlRow[]> => {
    bridge ??= startBridge();
    const runStatement = await bridge;
    // The JVM cannot resolve names, because of its hosts file.
    const { address: host } = await lookup(server.host, { family: 4 });
    return await runStatement({ ...server, host, user: "root", password: "root", ...options }, statement);
  };
  return {
    sql: (statement) => execute(statement, { dialect: "tree" }),
    tableSql: (statement, options) => execute(statement, { dialect: "table", ...options }),
  };
}
