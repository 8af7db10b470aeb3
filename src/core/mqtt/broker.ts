import type { Access } from "../access/contract.ts";
import type { Intake } from "../storage/intake.ts";
import type { State } from "../storage/state.ts";
import { ClientConnections } from "./connection/connections.ts";
import { PartialPackets } from "./connection/partial-packets.ts";
import type { Broker } from "./contract.ts";
import { DeadlineTimer } from "./deadlines.ts";
import { Listeners } from "./listeners.ts";
import type { MqttContext } from "./options.ts";
import { Refusals } from "./refusals.ts";
import { MessageRouter } from "./routing/router.ts";
import { TopicCache } from "./routing/topic-cache.ts";
import type { BrokerServices } from "./services.ts";
import { Sessions } from "./sessions/sessions.ts";
import { SessionStore } from "./sessions/store.ts";

export interface BrokerParts {
  readonly intake: Intake;
  readonly access: Access;
  readonly state: State;
  /** Whether a CONNECT with this client id comes from one of the gateway's own sources. */
  isOwnSource?(clientId: string): boolean;
}

/** Restores sessions and retained messages, then listens. */
export async function startBroker(
  context: MqttContext,
  { intake, access, state, isOwnSource }: BrokerParts,
): Promise<Broker> {
  const { settings, log } = context;
  const { clock, crypto, collectGarbage } = context.runtime;
  const timer = new DeadlineTimer(clock, (now): number =>
    Math.min(
      connections.checkDeadlines(now),
      partialPackets.checkDeadlines(now),
      sessions.checkDeadlines(now),
      router.retained.checkDeadlines(now),
    ),
  );
  const refusals = new Refusals(log, clock);
  const totals = { delivered: 0, outboxBytes: 0, waitingBytes: 0 };
  const services: BrokerServices = {
    settings,
    log,
    clock,
    crypto,
    intake,
    access,
    refusals,
    timer,
    totals,
    isOwnSource,
    collectGarbage,
  };
  const topics = new TopicCache(services);
  const router = new MessageRouter(services, state.space("mqtt-retained"));
  const sessions = new Sessions(services, router, new SessionStore(services, state));
  const partialPackets = new PartialPackets(services);
  const connections = new ClientConnections({ ...services, partialPackets, topics, router, sessions });
  access.onChange(() => {
    topics.clear();
    connections.dropRevoked();
  });

  const listeners = new Listeners(context);
  const close = async (): Promise<void> => {
    await listeners.close();
    await connections.close();
    timer.stop();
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
    refusedLogins: () => refusals.recentLogins(),
    reload: (next) => listeners.reload(next),
    close,
  };
}
