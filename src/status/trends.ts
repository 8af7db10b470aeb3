/** Rates and forecasts, calculated from the history. */
import type { Snapshot } from "../core/gateway/snapshot.ts";
import type { HistorySample } from "./history.ts";

type SampleCounter = Exclude<keyof HistorySample, "time">;

/** Monotonic time, messages in a second, rows out a second, and the backlog. */
export type ChartPoint = readonly [time: number, messages: number, rows: number, backlog: number];

/** Longer than a batch takes on a slow link, or the rows would seem to come in spikes. */
const RATE_WINDOW_MS = 7500;
const SLOW_RATE_WINDOW_MS = 5 * 60_000;
const DRAIN_WINDOW_MS = 60_000;
const GROWTH_WINDOW_MS = 10 * 60_000;

function lastOf(samples: readonly HistorySample[], milliseconds: number): readonly HistorySample[] {
  const from = (samples.at(-1)?.time ?? 0) - milliseconds;
  const start = samples.findLastIndex(({ time }) => time <= from);
  return samples.slice(Math.max(0, start));
}

function rateBetween(
  first: HistorySample | undefined,
  last: HistorySample | undefined,
  counter: SampleCounter,
): number {
  return first && last && first !== last ? (1000 * (last[counter] - first[counter])) / (last.time - first.time) : 0;
}

/** A rate below 1 a second is averaged over minutes. Otherwise it would show 0 between two messages. */
export function currentRate(samples: readonly HistorySample[], counter: SampleCounter): number {
  const over = (milliseconds: number): number => {
    const recent = lastOf(samples, milliseconds);
    return rateBetween(recent[0], recent.at(-1), counter);
  };
  const [now, lately] = [over(RATE_WINDOW_MS), over(SLOW_RATE_WINDOW_MS)];
  return now < 1 && lately < 1 ? lately : now;
}

/** A point for each sample later than `after`, except the first, which has no rate. */
export function chartPoints(samples: readonly HistorySample[], after: number): ChartPoint[] {
  const points: ChartPoint[] = [];
  let windowStart = 0;
  for (const sample of samples.slice(1)) {
    if (sample.time <= after) continue;
    while ((samples[windowStart + 1] ?? sample).time <= sample.time - RATE_WINDOW_MS) windowStart++;
    const rate = (counter: SampleCounter): number => +rateBetween(samples[windowStart], sample, counter).toFixed(2);
    points.push([sample.time, rate("received"), rate("rows"), sample.queued]);
  }
  return points;
}

/** In milliseconds. Undefined while the backlog is not shrinking. */
export function timeToDrain(samples: readonly HistorySample[], { messages }: Snapshot): number | undefined {
  const recent = lastOf(samples, DRAIN_WINDOW_MS);
  // Counting from the peak leaves out the end of the outage.
  const peak = recent.reduce(
    (highest, sample) => (sample.queued >= (highest?.queued ?? 0) ? sample : highest),
    recent[0],
  );
  const shrinking = -rateBetween(peak, recent.at(-1), "queued");
  return shrinking > 0 ? (1000 * messages.queued) / shrinking : undefined;
}

/** The bytes that the backlog can still grow by. Confirmed messages count as free, as they are deleted when needed. */
export function roomLeft({ queue: { maxBytes, diskBytes, backlogBytes, freeDiskBytes } }: Snapshot): number {
  return Math.max(0, Math.min(maxBytes, diskBytes + freeDiskBytes) - backlogBytes);
}

/** How long an outage from now could last, in milliseconds. Undefined while nothing arrives. */
export function timeToFill(samples: readonly HistorySample[], snapshot: Snapshot): number | undefined {
  const recent = lastOf(samples, GROWTH_WINDOW_MS);
  let bytes = 0;
  let milliseconds = 0;
  for (const [index, sample] of recent.entries()) {
    const before = recent[index - 1];
    // If a file was deleted between two samples, the bytes written are unknown.
    if (!before || sample.diskBytes < before.diskBytes) continue;
    bytes += sample.diskBytes - before.diskBytes;
    milliseconds += sample.time - before.time;
  }
  return bytes > 0 ? (roomLeft(snapshot) / bytes) * milliseconds : undefined;
}
