import type { Access } from "../access/contract.ts";
import type { Clock, Crypto } from "../ports.ts";
import type { Logger } from "../util/log/logger.ts";
import type { Intake } from "./contract.ts";
import type { MqttOptions } from "./options.ts";
import type { Refusals } from "./refusals.ts";
import type { Router } from "./routing/router.ts";
import type { Sources } from "./routing/sources.ts";
import type { Sessions } from "./sessions/sessions.ts";
import type { Sweeper } from "./sweeper.ts";

/** Running totals over all connections and sessions. */
export interface Totals {
  delivered: number;
  /** Of messages that wait for subscribers. */
  outboxBytes: number;
  /** Of publishes that wait for room in the queue. */
  heldBytes: number;
}

/** What each part of the broker is built from. */
export interface Services {
  readonly settings: MqttOptions;
  readonly log: Logger;
  readonly clock: Clock;
  readonly crypto: Crypto;
  readonly intake: Intake;
  readonly access: Access;
  readonly refusals: Refusals;
  readonly sweeper: Sweeper;
  readonly totals: Totals;
}

/** What all connections share. */
export interface Hub extends Services {
  readonly sources: Sources;
  readonly router: Router;
  readonly sessions: Sessions;
}
