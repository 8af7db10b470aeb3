import type { Address } from "../ports.ts";
import type { Context } from "../util/context.ts";
import type { ValuesOf } from "../util/option-kinds.ts";
import { choice, integer, key, size } from "../util/option-kinds.ts";

export const forwardKeys = {
  mqtt_handler_pool_size: key(integer(1, 1024), "1", "Parallel plug-in threads and IoTDB sessions."),
  gateway_replay_order: key(
    choice("in_order", "live_first"),
    "in_order",
    "in_order, or live_first to let fresh messages pass the backlog.",
  ),
  gateway_uplink_limit: key(size(), "0", "The most bytes a second to send to IoTDB. 0 is no limit."),
  gateway_resend_size: key(size(), "64MiB", "How much confirmed data is kept in case IoTDB crashes and loses it."),
};

export interface ForwardOptions extends ValuesOf<typeof forwardKeys> {
  readonly gateway_iotdb_urls: readonly Address[];
}

export type ForwardContext = Context<ForwardOptions>;
