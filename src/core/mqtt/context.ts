import type { PartialPackets } from "./connection/partial-packets.ts";
import type { MessageRouter } from "./routing/router.ts";
import type { TopicCache } from "./routing/topic-cache.ts";
import type { BrokerServices } from "./services.ts";
import type { Sessions } from "./sessions/sessions.ts";

/** What all connections share: the services, and the parts that are built on them. */
export interface BrokerContext extends BrokerServices {
  readonly partialPackets: PartialPackets;
  readonly topics: TopicCache;
  readonly router: MessageRouter;
  readonly sessions: Sessions;
}
