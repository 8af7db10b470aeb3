import type { Address } from "../ports.ts";
import type { StorageOptions } from "../storage/options.ts";
import type { Context } from "../util/context.ts";
import type { ValuesOf } from "../util/option-kinds.ts";
import { choice, duration, integer, key, size } from "../util/option-kinds.ts";

export const forwardKeys = {
  mqtt_handler_pool_size: key(
    integer(1, 1024),
    "1",
    "How many threads a plug-in may use, and how many sessions write to IoTDB (at most 8).",
  ),
  gateway_replay_order: key(
    choice("in_order", "live_first"),
    "in_order",
    "The order of sending after an outage: in_order, or live_first to send new messages without waiting for the backlog.",
  ),
  gateway_uplink_limit: key(size(), "0", "The most bytes a second to send to IoTDB. 0 is no limit."),
  gateway_uplink_interval: key(
    duration(),
    "0",
    "How long rows are gathered before they are sent together, unless a batch is full. 0 sends them at once.",
  ),
  gateway_resend_size: key(size(), "64MiB", "How much confirmed data is kept in case IoTDB crashes and loses it."),
  gateway_stuck_timeout: key(
    duration(1000),
    "5m",
    "How long IoTDB may fail one device, while it stores others, before that device's messages become rejects.",
  ),
};

export interface ForwardOptions extends ValuesOf<typeof forwardKeys>, StorageOptions {
  readonly gateway_iotdb_urls: readonly Address[];
  readonly gateway_uplink_compression: boolean;
}

export type ForwardContext = Context<ForwardOptions>;
