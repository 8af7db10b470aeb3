import type { Message } from "./message.ts";
import type { Row } from "./row.ts";

/** The kinds of reason: few enough to group by, to filter by, and to be a metric's label. */
export const REJECT_CAUSES = [
  "payload",
  "route",
  "name",
  "type",
  "time",
  "limit",
  "permission",
  "plugin",
  "server",
] as const;
export type RejectCause = (typeof REJECT_CAUSES)[number];

/** Why a message, or a part of it, cannot be stored as it is. */
export interface Problem {
  readonly message: Message;
  readonly cause: RejectCause;
  /** What is wrong and what to do. Topic and client are added where it is shown. */
  readonly reason: string;
}

/** What a run of messages becomes. A message with neither rows nor problems held no reading, and is ignored. */
export interface Output {
  readonly rows: Row[];
  readonly problems: Problem[];
}

/** Thrown while a payload is read. It becomes a Problem. */
export class PayloadError extends Error {
  override name = "PayloadError";
  readonly kind: RejectCause;

  constructor(reason: string, kind: RejectCause = "payload") {
    super(reason);
    this.kind = kind;
  }
}

/** The problem of one part of a message, such as "line 3". Any error but a PayloadError is thrown on. */
export function problemIn(message: Message, part: string, error: unknown): Problem {
  if (!(error instanceof PayloadError)) throw error;
  return { message, cause: error.kind, reason: `${part}: ${error.message}` };
}
