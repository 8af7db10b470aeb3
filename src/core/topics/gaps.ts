/** Learns the usual gap between a topic's messages, and from it how long the topic may be quiet. */

/** Messages closer together than this count as one burst. A faster topic gets about this as its gap. */
export const BURST_MS = 500;
/** Two gaps are similar if they differ by no more than this share, plus the time that a burst can hide. */
const TOLERANCE = 0.25;
const JITTER_MS = BURST_MS + 100;
/** Each gap like the usual one adds a point to the score, and any other takes two. */
const REGULAR_SCORE = 3;
const MAX_SCORE = 8;
const SILENT_AFTER_GAPS = 5;
const MIN_SILENCE_MS = 30_000;

export interface GapEstimate {
  /** When the latest burst began, on the monotonic clock. Undefined before the first message since the start. */
  burstAt: number | undefined;
  /** In milliseconds. Zero until there have been two bursts. */
  gap: number;
  gapScore: number;
  /** The latest gap that was much longer than the usual one, or zero. */
  longGap: number;
}

export function isRegular({ gapScore }: GapEstimate): boolean {
  return gapScore >= REGULAR_SCORE;
}

/** After how long without a message a topic is silent. Infinity if it is not regular. */
export function learnedQuietLimit(estimate: GapEstimate): number {
  return isRegular(estimate) ? Math.max(MIN_SILENCE_MS, SILENT_AFTER_GAPS * estimate.gap) : Number.POSITIVE_INFINITY;
}

function isSimilar(gap: number, usual: number): boolean {
  return usual > 0 && Math.abs(gap - usual) <= TOLERANCE * usual + JITTER_MS;
}

/** Takes note of a message that arrived at `now`. */
export function learnGap(estimate: GapEstimate, now: number): void {
  if (estimate.burstAt === undefined) {
    estimate.burstAt = now;
    return;
  }
  const gap = now - estimate.burstAt;
  // A logger that sends for 20 s every 10 minutes has one burst each time.
  if (gap < BURST_MS || (estimate.gapScore > 0 && gap < estimate.gap / 10)) return;
  estimate.burstAt = now;
  if (isSimilar(gap, estimate.gap)) {
    estimate.gap = Math.round(estimate.gap + (gap - estimate.gap) / 4);
    estimate.gapScore = Math.min(MAX_SCORE, estimate.gapScore + 1);
    return;
  }
  const isLong = gap > SILENT_AFTER_GAPS * estimate.gap;
  // One long gap is an outage. Two alike are the pauses between bursts.
  const isPause = isLong && isSimilar(gap, estimate.longGap);
  if (isLong) estimate.longGap = Math.round(gap);
  estimate.gapScore = isPause ? 1 : Math.max(0, estimate.gapScore - 2);
  if (isPause || estimate.gapScore === 0) estimate.gap = Math.round(gap);
}
