import type { NodeSessions } from "../client/node-sessions.ts";
import { sqlUser } from "../client/sql.ts";
import type { RequestFailure } from "../client/status.ts";
import { OutageError } from "../contract.ts";

export function readOnlyOutage({ server }: NodeSessions): OutageError {
  const remedy = "Free space on its disk if that is the cause, then run SET SYSTEM TO RUNNING.";
  return new OutageError("read-only", `IoTDB at ${server.url} is read-only. ${remedy}`);
}

export function rightsOutage({ server, username }: NodeSessions): OutageError {
  const remedy = `As root, run: GRANT WRITE ON root.** TO USER ${sqlUser(username, "tree")}, or the same for a narrower path.`;
  return new OutageError(
    "rights",
    `${username} has no permission to write anywhere in IoTDB at ${server.url}. ${remedy}`,
  );
}

/** Finds out whether a failure is caused by the server or the account, and not by the data. It serves one write. */
export class OutageCheck {
  readonly #sessions: NodeSessions;
  #isWritable = false;
  #hasRights = false;

  constructor(sessions: NodeSessions) {
    this.#sessions = sessions;
  }

  /** Throws OutageError if nothing at all can be written. Each question goes to the server once. */
  async throwIfOutage({ kind, text }: RequestFailure): Promise<void> {
    const sessions = this.#sessions;
    if (kind === "session")
      throw new OutageError("server", `IoTDB at ${sessions.server.url} ended the session: ${text}.`);
    if (kind === "forbidden" && !this.#hasRights) {
      const rights = await sessions.rightsOf(sessions.username);
      if (typeof rights === "string" || rights.paths.length + rights.tables.length === 0) throw rightsOutage(sessions);
      this.#hasRights = true;
    } else if ((kind === "temporary" || kind === "refused" || kind === "not-created") && !this.#isWritable) {
      if ((await sessions.tree.properties()).isReadOnly) throw readOnlyOutage(sessions);
      this.#isWritable = true;
    }
  }
}
