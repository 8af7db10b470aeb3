import type { ForwardMonitor } from "../forward/monitor.ts";
import type { Accounting, ForwardStats } from "../forward/stats.ts";
import type { UsageStats } from "../forward/usage.ts";
import type { Broker, BrokerStats, RefusedLogin } from "../mqtt/contract.ts";
import type { SourceStats } from "../sources/contract.ts";
import type { QueueStats } from "../storage/queue/contract.ts";
import type { RejectStats } from "../storage/rejects/contract.ts";
import type { TopicStats } from "../topics/list.ts";
import type { NoticeStats } from "../topics/notice-counts.ts";
import type { CoreContext } from "./options.ts";
import type { Storage } from "./storage.ts";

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

/** Gathers the stages' figures into a Snapshot. */
export class SnapshotReporter {
  readonly #context: CoreContext;
  readonly #storage: Storage;
  readonly #monitor: ForwardMonitor;
  readonly #startedAtMonotonic: number;

  constructor(context: CoreContext, storage: Storage, monitor: ForwardMonitor) {
    this.#context = context;
    this.#storage = storage;
    this.#monitor = monitor;
    this.#startedAtMonotonic = context.runtime.clock.monotonic();
  }

  async snapshot(broker?: Broker, sharedTimes = 0, sources: readonly SourceStats[] = []): Promise<Snapshot> {
    const { clock } = this.#context.runtime;
    const { queue, rejects, progress, topics, notices } = this.#storage;
    const oldestQueuedAt = await this.#oldestQueuedAt();
    const postponed = [...progress.postponed.targets.values()].map(({ target, reason }) => ({ target, reason }));
    const at = clock.now();
    return {
      at,
      startedAt: Math.round(at - (clock.monotonic() - this.#startedAtMonotonic)),
      messages: progress.accounting(queue.end),
      forward: {
        ...this.#monitor.stats(),
        oldestQueuedAt,
        sharedTimes,
        postponed,
        toResend: progress.toResend,
      },
      uplink: this.#storage.checkpoints.usage.stats(),
      queue: this.#queueStats(),
      rejects: rejects.stats(),
      topics: topics.stats(),
      notices: notices.stats(),
      broker: broker?.stats(),
      sources,
      refusedLogins: broker?.refusedLogins() ?? [],
    };
  }

  /** The queue measures the backlog from the last checkpoint, so the share that was confirmed since is taken off. */
  #queueStats(): QueueStats {
    const { queue, progress, checkpoints } = this.#storage;
    const stats = queue.stats();
    const measured = queue.end - Math.max(queue.start, checkpoints.confirmed);
    const waiting = queue.end - progress.backlogStart;
    const inQueue = waiting >= measured ? stats.backlogBytes : Math.ceil((stats.backlogBytes * waiting) / measured);
    return { ...stats, backlogBytes: inQueue + progress.postponed.log.bytes };
  }

  async #oldestQueuedAt(): Promise<number | undefined> {
    const { queue, progress } = this.#storage;
    const times = [...progress.postponed.targets.values()].map(({ receivedAt }) => receivedAt);
    // A failing disk is when the rest of the snapshot matters most.
    if (progress.backlogStart < queue.end)
      times.push(await queue.arrivalOf(progress.backlogStart).catch(() => undefined));
    const known = times.filter((time) => time !== undefined);
    return known.length > 0 ? Math.min(...known) : undefined;
  }
}
