import type { Accounting, ForwardStats } from "../forward/stats.ts";
import type { UsageStats } from "../forward/usage.ts";
import type { BrokerStats, RefusedLogin } from "../mqtt/contract.ts";
import type { SourceStats } from "../sources/contract.ts";
import type { QueueStats } from "../storage/queue/contract.ts";
import type { RejectStats } from "../storage/rejects/contract.ts";
import type { NoticeStats } from "../topics/notice-counts.ts";
import type { TopicStats } from "../topics/record.ts";

/** The gateway at one moment: the source of `status --json`, the metrics and the page. */
export interface Snapshot {
  readonly at: number;
  readonly startedAt: number;
  readonly messages: Accounting;
  readonly forward: ForwardStats;
  /** The bytes on all connections to IoTDB, across restarts. */
  readonly uplink: UsageStats;
  readonly queue: QueueStats;
  readonly rejects: RejectStats;
  readonly topics: TopicStats;
  readonly notices: NoticeStats;
  /** Undefined while no gateway runs. */
  readonly broker: BrokerStats | undefined;
  /** Empty while no gateway runs. */
  readonly sources: readonly SourceStats[];
  /** Newest first. */
  readonly refusedLogins: readonly RefusedLogin[];
}
