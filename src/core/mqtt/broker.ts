import type { Access } from "../access/contract.ts";
import type { State } from "../storage/state.ts";
import { Connections } from "./connection/connections.ts";
import type { Broker, Intake } from "./contract.ts";
import type { Services } from "./hub.ts";
import { Listeners } from "./listeners.ts";
import type { MqttContext } from "./options.ts";
import { Refusals } from "./refusals.ts";
import { Router } from "./routing/router.ts";
import { Sources } from "./routing/sources.ts";
import { Sessions } from "./sessions/sessions.ts";
import { SessionStore } from "./sessions/store.ts";
import { Sweeper } from "./sweeper.ts";

export interface BrokerParts {
  readonly intake: Intake;
  readonly access: Access;
  readonly state: State;
}

/** Restores sessions and retained messages, then listens. */
export async function startBroker(context: MqttContext, { intake, access, state }: BrokerParts): Promise<Broker> {
  const { settings, log } = context;
  const { clock, crypto } = context.runtime;
  const sweeper = new Sweeper(clock, (now): number =>
    Math.min(connections.sweep(now), sessions.sweep(now), router.retained.sweep(now)),
  );
  const refusals = new Refusals(log);
  const totals = { delivered: 0, outboxBytes: 0, heldBytes: 0 };
  const services: Services = { settings, log, clock, crypto, intake, access, refusals, sweeper, totals };
  const sources = new Sources(services);
  const router = new Router(services, state.space("mqtt-retained"));
  const sessions = new Sessions(services, router, new SessionStore(services, state));
  const connections = new Connections({ ...services, sources, router, sessions });
  access.onChange(() => {
    sources.clear();
    connections.dropRevoked();
  });

  const listeners = new Listeners(context);
  const close = async (): Promise<void> => {
    await listeners.close();
    await connections.close();
    sweeper.stop();
  };
  try {
    await listeners.open((transport, kind) => connections.accept(transport, kind));
  } catch (error) {
    await close();
    throw error;
  }

  return {
    urls: listeners.urls,
    stats: () => ({
      connections: sessions.onlineCount,
      connectionsTotal: connections.total,
      sessions: sessions.count,
      subscriptions: router.subscriptions.count,
      retainedMessages: router.retained.count,
      retainedBytes: router.retained.bytes,
      delivered: totals.delivered,
      refusals: { ...refusals.counts },
    }),
    clients: (limit) => connections.list(limit),
    reload: (next) => listeners.reload(next),
    close,
  };
}
