import { Histogram } from "../../src/core/util/histogram.ts";

export const NOW = Date.UTC(2026, 0, 1);
const NO_BYTES = { sentBytes: 0, receivedBytes: 0 };

/** A gateway whose data flows, with some fields of each part replaced. */
export function snapshot({
  messages,
  forward,
  queue,
  rejects,
  broker,
  topics,
  notices,
  refusedLogins = [],
  sources = [],
} = {}) {
  const histogram = new Histogram().snapshot();
  return {
    at: NOW,
    startedAt: NOW - 3_600_000,
    messages: { received: 10, forwarded: 10, queued: 0, rejected: 0, ignored: 0, dropped: 0, ...messages },
    forward: {
      link: link("up"),
      intervalMs: 0,
      lastWriteAt: NOW,
      rows: 10,
      leftOutPoints: 0,
      leftOutRecords: 0,
      postponed: [],
      writeSeconds: histogram,
      ...forward,
    },
    uplink: { today: NO_BYTES, month: NO_BYTES, total: NO_BYTES },
    queue: { diskBytes: 0, maxBytes: 1e9, backlogBytes: 0, freeDiskBytes: 1e10, syncSeconds: histogram, ...queue },
    rejects: { count: 0, groups: [], ...rejects },
    topics: { count: 1, silent: 0, latestSilent: [], overflows: 0, ...topics },
    notices: { byKind: {}, topics: 0, latest: [], ...notices },
    refusedLogins,
    sources,
    broker: { connections: 1, refusals: {}, ...broker },
  };
}

export function link(state, kind) {
  return { state, since: NOW - 600_000, url: "db:6667", outage: kind && { kind, reason: "The reason." } };
}
