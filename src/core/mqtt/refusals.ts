import type { ReasonCode } from "../codec/reasons.ts";
import { excerpt } from "../model/limits.ts";
import type { Clock, Transport, TransportHandler } from "../ports.ts";
import { BoundedMap } from "../util/bounded-map.ts";
import type { Logger } from "../util/log/logger.ts";
import type { RefusedLogin } from "./contract.ts";

const KINDS = [
  "malformed_packet",
  "protocol_error",
  "message_size",
  "connections",
  "connect_timeout",
  "partial_packets_size",
  "partial_packet_timeout",
  "keep_alive",
  "no_login",
  "wrong_password",
  "login_unavailable",
  "failed_logins",
  "login_revoked",
  "client_id",
  "own_source",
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

const MAX_REFUSED_LOGINS = 50;

/** For the causes whose message does not already say what to do. */
const LOGIN_REMEDIES: Partial<Record<RefusalKind, string>> = {
  wrong_password: "Check the login in the device, or set its password with mqtt-iotdb passwd.",
  client_id: "Give the device a client id of its own.",
  connections: "Raise that setting, or connect fewer clients.",
};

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
  readonly #clock: Clock;
  readonly #logins = new BoundedMap<string, RefusedLogin>(MAX_REFUSED_LOGINS);

  constructor(log: Logger, clock: Clock) {
    this.#log = log;
    this.#clock = clock;
  }

  note(kind: RefusalKind, text: string): void {
    this.counts[kind]++;
    this.#log.repeated("warn", `mqtt ${kind}`, text);
  }

  /** Remembers a client that could not connect. One that keeps trying stays one entry. */
  noteLogin(who: Pick<RefusedLogin, "clientId" | "username" | "address">, cause: RefusalKind, message: string): void {
    const login = { clientId: excerpt(who.clientId), username: excerpt(who.username), address: who.address, cause };
    const key = JSON.stringify(login);
    const count = (this.#logins.get(key)?.count ?? 0) + 1;
    const sentence = `${message.charAt(0).toUpperCase()}${excerpt(message.slice(1), 200)}.`;
    const remedy = LOGIN_REMEDIES[cause];
    this.#logins.delete(key);
    this.#logins.set(key, {
      ...login,
      text: remedy ? `${sentence} ${remedy}` : sentence,
      count,
      at: this.#clock.now(),
    });
  }

  /** The newest first. */
  recentLogins(): RefusedLogin[] {
    return [...this.#logins.values()].reverse();
  }
}

/** Closes a new connection, and sends it nothing. */
export function refuseConnection(transport: Transport): TransportHandler {
  transport.destroy();
  return { data() {}, drain() {}, close() {} };
}
