import type { Access } from "../access/contract.ts";
import type { Clock, Crypto, Runtime } from "../ports.ts";
import type { Intake } from "../storage/intake.ts";
import type { Logger } from "../util/log/logger.ts";
import type { DeadlineTimer } from "./deadlines.ts";
import type { MqttOptions } from "./options.ts";
import type { Refusals } from "./refusals.ts";

/** Running totals over all connections and sessions. */
export interface BrokerTotals {
  delivered: number;
  /** The memory of messages that wait for subscribers. */
  outboxBytes: number;
  /** The memory of publishes that wait for room in the queue. */
  waitingBytes: number;
}

/** What every part of the broker may use. */
export interface BrokerServices {
  readonly settings: MqttOptions;
  readonly log: Logger;
  readonly clock: Clock;
  readonly crypto: Crypto;
  readonly intake: Intake;
  readonly access: Access;
  readonly refusals: Refusals;
  readonly timer: DeadlineTimer;
  readonly totals: BrokerTotals;
  readonly isOwnSource: ((clientId: string) => boolean) | undefined;
  readonly collectGarbage: Runtime["collectGarbage"];
}
