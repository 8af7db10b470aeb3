import type { ReasonCode } from "../codec/reasons.ts";
import type { Logger } from "../util/log/logger.ts";

const KINDS = [
  "malformed_packet",
  "protocol_error",
  "message_size",
  "connections",
  "connect_timeout",
  "keep_alive",
  "no_login",
  "wrong_password",
  "login_unavailable",
  "failed_logins",
  "login_revoked",
  "client_id",
  "forbidden_publish",
  "forbidden_subscribe",
  "inflight",
  "topic_levels",
  "subscriptions",
  "retained_size",
  "offline_sessions",
  "session_age",
  "offline_queue_size",
  "offline_queue_age",
  "client_packet_size",
  "control_character",
] as const;

export type RefusalKind = (typeof KINDS)[number];

/** Why the broker ends a connection. An MQTT 5 client is sent the code and the message. */
export interface CloseReason {
  readonly reasonCode: ReasonCode;
  readonly message: string;
}

/** Thrown to end the connection of a client that a limit or a rule refuses. */
export class ClientRefusal extends Error {
  override name = "ClientRefusal";
  readonly kind: RefusalKind;
  readonly reasonCode: ReasonCode;

  constructor(kind: RefusalKind, reasonCode: ReasonCode, text: string) {
    super(text);
    this.kind = kind;
    this.reasonCode = reasonCode;
  }
}

/** Counts and logs what each limit or rule refused. */
export class Refusals {
  readonly counts = Object.fromEntries(KINDS.map((kind) => [kind, 0])) as Record<RefusalKind, number>;
  readonly #log: Logger;

  constructor(log: Logger) {
    this.#log = log;
  }

  note(kind: RefusalKind, text: string): void {
    this.counts[kind]++;
    this.#log.repeated("warn", `mqtt ${kind}`, text);
  }
}
