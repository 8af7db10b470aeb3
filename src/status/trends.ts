/** What the history says about rates, and about the time ahead. */
import type { Snapshot } from "../core/gateway/snapshot.ts";
import type { Sample } from "./history.ts";

type Counter = Exclude<keyof Sample, "time">;

/** Monotonic time, messages in a second, rows out a second, and the backlog. */
export type ChartPoint = readonly [time: number, messages: number, rows: number, backlog: number];

/** Longer than a batch takes on a slow link, or the rows would seem to come in spikes. */
const RATE_WINDOW_MS = 7500;
const TRICKLE_WINDOW_MS = 5 * 60_000;
const DRAIN_WINDOW_MS = 60_000;
const GROWTH_WINDOW_MS = 10 * 60_000;

function lastOf(samples: readonly Sample[], milliseconds: number): readonly Sample[] {
  const from = (samples.at(-1)?.time ?? 0) - milliseconds;
  const start = samples.findLastIndex(({ time }) => time <= from);
  return samples.slice(Math.max(0, start));
}

function rateBetween(first: Sample | undefined, last: Sample | undefined, counter: Counter): number {
  return first && last && first !== last ? (1000 * (last[counter] - first[counter])) / (last.time - first.time) : 0;
}

/** A trickle is averaged over minutes, or it would read 0 between one message and the next. */
export function currentRate(samples: readonly Sample[], counter: Counter): number {
  const over = (milliseconds: number): number => {
    const recent = lastOf(samples, milliseconds);
    return rateBetween(recent[0], recent.at(-1), counter);
  };
  const [now, lately] = [over(RATE_WINDOW_MS), over(TRICKLE_WINDOW_MS)];
  return now < 1 && lately < 1 ? lately : now;
}

/** A point for each sample later than `after`, except the first, which has no rate. */
export function chartPoints(samples: readonly Sample[], after: number): ChartPoint[] {
  const points: ChartPoint[] = [];
  let windowStart = 0;
  for (const sample of samples.slice(1)) {
    if (sample.time <= after) continue;
    while ((samples[windowStart + 1] ?? sample).time <= sample.time - RATE_WINDOW_MS) windowStart++;
    const rate = (counter: Counter): number => +rateBetween(samples[windowStart], sample, counter).toFixed(2);
    points.push([sample.time, rate("received"), rate("rows"), sample.queued]);
  }
  return points;
}

/** In milliseconds. Undefined while the backlog is not shrinking. */
export function timeToDrain(samples: readonly Sample[], { messages }: Snapshot): number | undefined {
  const recent = lastOf(samples, DRAIN_WINDOW_MS);
  // Counting from the peak leaves out the end of the outage.
  const peak = recent.reduce(
    (highest, sample) => (sample.queued >= (highest?.queued ?? 0) ? sample : highest),
    recent[0],
  );
  const shrinking = -rateBetween(peak, recent.at(-1), "queued");
  return shrinking > 0 ? (1000 * messages.queued) / shrinking : undefined;
}

/** What the backlog may still grow by. Confirmed messages give up their room when it is needed. */
export function roomLeft({ queue: { maxBytes, diskBytes, backlogBytes, freeDiskBytes } }: Snapshot): number {
  return Math.max(0, Math.min(maxBytes, diskBytes + freeDiskBytes) - backlogBytes);
}

/** How long an outage from now could last, in milliseconds. Undefined while nothing arrives. */
export function timeToFill(samples: readonly Sample[], snapshot: Snapshot): number | undefined {
  const recent = lastOf(samples, GROWTH_WINDOW_MS);
  let bytes = 0;
  let milliseconds = 0;
  for (const [index, sample] of recent.entries()) {
    const before = recent[index - 1];
    // Where a file was deleted, there is no telling how much was written.
    if (!before || sample.diskBytes < before.diskBytes) continue;
    bytes += sample.diskBytes - before.diskBytes;
    milliseconds += sample.time - before.time;
  }
  return bytes > 0 ? (roomLeft(snapshot) / bytes) * milliseconds : undefined;
}
