import process from "node:process";
import type { ByteCounts } from "../core/forward/usage.ts";
import type { Snapshot } from "../core/gateway/snapshot.ts";
import { REJECT_CAUSES } from "../core/model/problem.ts";
import type { BrokerStats } from "../core/mqtt/contract.ts";
import { SOURCE_PROBLEM_KINDS, type SourceStats } from "../core/sources/contract.ts";
import type { HistogramSnapshot } from "../core/util/histogram.ts";
import { COMMIT, VERSION } from "../version.ts";
import { roomLeft } from "./trends.ts";

export const METRICS_TYPE = "text/plain; version=0.0.4";
const PREFIX = "mqtt_iotdb_";

/** Each sample is the text that follows the metric's name on its line. Labels never come from a device. */
interface PrometheusMetric {
  readonly name: string;
  readonly type: "counter" | "gauge" | "histogram";
  readonly help: string;
  readonly samples: readonly string[];
}

/** As in Prometheus' conventions, a name that ends in `_total` is a counter. */
function metric(name: string, help: string, ...samples: string[]): PrometheusMetric {
  return { name, type: name.endsWith("_total") ? "counter" : "gauge", help, samples };
}

function single(name: string, value: number | boolean, help: string): PrometheusMetric {
  return metric(name, help, ` ${Number(value)}`);
}

function labelled(
  name: string,
  label: string,
  values: Iterable<readonly [string, number]>,
  help: string,
): PrometheusMetric {
  return metric(name, help, ...Array.from(values, ([key, value]) => `{${label}="${key}"} ${value}`));
}

function histogram(name: string, { buckets, count, sum }: HistogramSnapshot, help: string): PrometheusMetric {
  const bounded = buckets.map((bucket) => `_bucket{le="${bucket.upTo}"} ${bucket.count}`);
  return {
    name,
    type: "histogram",
    help,
    samples: [...bounded, `_bucket{le="+Inf"} ${count}`, `_sum ${sum}`, `_count ${count}`],
  };
}

function accounting({ messages, rejects }: Snapshot): PrometheusMetric[] {
  const kept = REJECT_CAUSES.map(
    (cause) => [cause, rejects.groups.find((group) => group.cause === cause)?.count ?? 0] as const,
  );
  return [
    single("messages_received_total", messages.received, "Messages received."),
    single("messages_forwarded_total", messages.forwarded, "Messages that IoTDB confirmed."),
    single("messages_rejected_total", messages.rejected, "Messages rejected, wholly or in part."),
    single("messages_ignored_total", messages.ignored, "Messages that were not meant to be stored."),
    single("messages_dropped_total", messages.dropped, "Messages lost to a full queue or to damage."),
    labelled("rejects", "cause", kept, "Rejects that are kept."),
    single("rejects_disk_bytes", rejects.diskBytes, "Disk taken by rejects."),
    single("rejects_evicted_total", rejects.evicted, "Rejects pushed out by the size cap."),
  ];
}

function disk(snapshot: Snapshot): PrometheusMetric[] {
  const { at, messages, queue, forward } = snapshot;
  const age = Math.max(0, at - (forward.oldestQueuedAt ?? at)) / 1000;
  return [
    single("backlog_messages", messages.queued, "Messages that IoTDB has not confirmed."),
    single("backlog_bytes", queue.backlogBytes, "Disk taken by the backlog."),
    single("backlog_age_seconds", age, "Age of the oldest message in the backlog."),
    single("queue_disk_bytes", queue.diskBytes, "Disk taken by the queue, confirmed messages included."),
    single("queue_max_bytes", queue.maxBytes, "The most disk that the queue may take."),
    single("queue_room_bytes", roomLeft(snapshot), "What the backlog can still grow by, within the cap and the disk."),
    single("disk_free_bytes", queue.freeDiskBytes, "Free space on the data folder's disk."),
    single("queue_blocked", queue.blocked !== undefined, "1 while messages cannot be queued."),
    single("queue_damaged_blocks_total", queue.damagedBlocks, "Blocks of the queue that were found damaged."),
    single(
      "clock_corrections_total",
      queue.clockCorrections,
      "Steps of the clock that arrival times were corrected for.",
    ),
    histogram("sync_duration_seconds", queue.syncSeconds, "Time to put a group of messages on disk."),
  ];
}

function link({ forward }: Snapshot): PrometheusMetric[] {
  return [
    single("link_up", forward.link.state === "up", "1 while IoTDB takes writes."),
    single("link_outages_total", forward.outages, "Times that the link went down."),
    single("rows_written_total", forward.rows, "Rows written to IoTDB."),
    single("points_written_total", forward.points, "Points written to IoTDB."),
    single("records_left_out_total", forward.leftOutRecords, "Records left out by keep_if."),
    single("uplink_bytes_total", forward.bytes, "Bytes of writes sent to IoTDB."),
    single("messages_resent_total", forward.resent, "Messages sent again because IoTDB may have lost them."),
    single("shared_times_total", forward.sharedTimes, "Rows given an arrival time that an earlier row also has."),
    single("forward_fault", forward.fault !== undefined, "1 while the disk or an internal error keeps messages back."),
    single("postponed_targets", forward.postponed.length, "Devices or tables whose rows wait while others flow."),
    single("last_write_timestamp_seconds", (forward.lastWriteAt ?? 0) / 1000, "When a row was last written, or 0."),
    histogram("write_duration_seconds", forward.writeSeconds, "Time for IoTDB to confirm a batch."),
  ];
}

function uplinkMetrics({ forward, uplink }: Snapshot): PrometheusMetric[] {
  const bothWays = (
    name: string,
    { sentBytes: sent, receivedBytes: received }: ByteCounts,
    when: string,
  ): PrometheusMetric =>
    labelled(
      name,
      "direction",
      Object.entries({ sent, received }),
      `Bytes to and from IoTDB ${when}, without packet headers and TLS.`,
    );
  const projection = uplink.projectedMonthBytes ?? 0;
  return [
    bothWays("uplink_today_bytes", uplink.today, "today"),
    bothWays("uplink_month_bytes", uplink.month, "this month"),
    bothWays("uplink_transferred_bytes_total", uplink.total, "in all"),
    single("uplink_month_projected_bytes", projection, "Bytes both ways by the end of the month. 0 until it is known."),
    single("uplink_interval_seconds", forward.intervalMs / 1000, "How long rows are gathered before they are sent."),
    single("points_left_out_total", forward.leftOutPoints, "Points left out by deadband or min_interval."),
  ];
}

function topicMetrics({ topics, notices }: Snapshot): PrometheusMetric[] {
  return [
    single("topics", topics.count, "Topics in the list of topics."),
    single("silent_topics", topics.silent, "Topics that have been quiet for longer than expected."),
    single("topic_overflows_total", topics.overflows, "Times that a topic did not fit in the list of topics."),
    labelled("notices_total", "kind", Object.entries(notices.byKind), "Messages stored, but perhaps not as meant."),
  ];
}

function clients(broker: BrokerStats): PrometheusMetric[] {
  return [
    single("connections", broker.connections, "Connected MQTT clients."),
    single("connections_opened_total", broker.connectionsTotal, "MQTT connections accepted."),
    single("sessions", broker.sessions, "MQTT sessions, connected or not."),
    single("subscriptions", broker.subscriptions, "Subscriptions."),
    single("retained_messages", broker.retainedMessages, "Retained messages."),
    single("retained_bytes", broker.retainedBytes, "Size of the retained messages."),
    single("messages_delivered_total", broker.delivered, "Messages delivered to subscribers."),
    labelled("refusals_total", "reason", Object.entries(broker.refusals), "What a limit or a rule refused."),
  ];
}

/** A source's name comes from the settings, and has only letters, digits, `_` and `-`. */
function sourceMetrics({ sources }: Snapshot): PrometheusMetric[] {
  if (sources.length === 0) return [];
  const each = (name: string, read: (source: SourceStats) => number | boolean, help: string): PrometheusMetric =>
    labelled(
      `source_${name}`,
      "source",
      sources.map((source) => [source.name, Number(read(source))]),
      help,
    );
  const problemSamples = sources.flatMap(({ name, problems }) =>
    SOURCE_PROBLEM_KINDS.map(
      (kind) => `{source="${name}",kind="${kind}"} ${Number(problems.some((one) => one.kind === kind))}`,
    ),
  );
  return [
    each("up", ({ state }) => state === "connected", "1 while the source is connected to its broker."),
    each("messages_total", ({ messages }) => messages, "Messages received from the source."),
    each("retained_skipped_total", ({ skippedRetained }) => skippedRetained, "Retained messages that were not stored."),
    each("connects_total", ({ connects }) => connects, "Connections that the source's broker accepted."),
    each("lost_sessions_total", ({ lostSessions }) => lostSessions, "Times that the broker had lost the session."),
    metric("source_problem", "1 while the source has a problem of this kind.", ...problemSamples),
  ];
}

function processMetrics({ startedAt }: Snapshot): PrometheusMetric[] {
  const { user, system } = process.cpuUsage();
  return [
    single("process_start_time_seconds", startedAt / 1000, "When the gateway started."),
    single("process_cpu_seconds_total", (user + system) / 1e6, "CPU time used."),
    single("process_resident_memory_bytes", process.memoryUsage.rss(), "Memory in use."),
  ];
}

/** Prometheus' text format. */
export function renderMetrics(snapshot: Snapshot): string {
  const build = metric("build_info", "Always 1.", `{version="${VERSION}",commit="${COMMIT}"} 1`);
  const own = [
    build,
    ...accounting(snapshot),
    ...disk(snapshot),
    ...link(snapshot),
    ...uplinkMetrics(snapshot),
    ...topicMetrics(snapshot),
    ...sourceMetrics(snapshot),
    ...(snapshot.broker ? clients(snapshot.broker) : []),
  ];
  const all = [...own.map((metric) => ({ ...metric, name: PREFIX + metric.name })), ...processMetrics(snapshot)];
  const lines = all.flatMap(({ name, type, help, samples }) => [
    `# HELP ${name} ${help}`,
    `# TYPE ${name} ${type}`,
    ...samples.map((sample) => name + sample),
  ]);
  return `${lines.join("\n")}\n`;
}
