import type { OutageKind } from "../iotdb/contract.ts";
import type { HistogramSnapshot } from "../util/histogram.ts";

/** Over the data folder's life. `received` is always the sum of the others. */
export interface Accounting {
  readonly received: number;
  readonly forwarded: number;
  readonly queued: number;
  /** Wholly or in part. */
  readonly rejected: number;
  readonly ignored: number;
  readonly dropped: number;
}

export interface LinkStatus {
  /** "stopped" is what a data folder shows while no gateway runs on it. */
  readonly state: "connecting" | "up" | "down" | "stopped";
  /** When it entered this state. */
  readonly since: number;
  readonly url: string;
  readonly version?: string | undefined;
  readonly outage?: { readonly kind: OutageKind; readonly reason: string } | undefined;
}

/** A failure on the gateway's own side. It keeps some messages waiting, while the others are forwarded. */
export interface LocalFault {
  readonly kind: "disk" | "internal";
  /** The cause and the remedy. */
  readonly reason: string;
}

/** Counters here start at zero with the process. */
export interface ForwardStats {
  readonly link: LinkStatus;
  /** The arrival time of the oldest message in the backlog. */
  readonly oldestQueuedAt: number | undefined;
  /** How long messages are gathered before they are sent. A backlog that is younger is not late. */
  readonly intervalMs: number;
  readonly lastWriteAt: number | undefined;
  readonly rows: number;
  readonly points: number;
  /** Points that a route's `deadband` or `min_interval` left out. */
  readonly leftOutPoints: number;
  /** Records that a route's `keep_if` left out. */
  readonly leftOutRecords: number;
  readonly bytes: number;
  /** Confirmed messages that were sent again because IoTDB may have lost them. */
  readonly resent: number;
  /** Those that still have to be. */
  readonly toResend: number;
  readonly outages: number;
  readonly sharedTimes: number;
  /** Devices whose rows wait while the others flow. */
  readonly postponed: readonly { readonly target: string; readonly reason: string }[];
  readonly fault: LocalFault | undefined;
  readonly writeSeconds: HistogramSnapshot;
}
