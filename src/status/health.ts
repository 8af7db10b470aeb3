import type { Snapshot } from "../core/gateway/snapshot.ts";
import type { OutageKind } from "../core/iotdb/contract.ts";
import { agoText, counted, durationText } from "./format.ts";

/** A backlog younger than this is normal: the messages are being sent. */
const BEHIND_MS = 5000;
const STALLED_MS = 15_000;
const RECENT_MS = 5 * 60_000;
const MAX_TOPIC_LENGTH = 200;

const OUTAGES: Readonly<Record<OutageKind, string>> = {
  unreachable: "IoTDB cannot be reached",
  timeout: "IoTDB does not answer",
  tls: "TLS to IoTDB fails",
  protocol: "IoTDB speaks another protocol",
  login: "IoTDB refuses the gateway's login",
  rights: "the gateway's account may not write",
  "read-only": "IoTDB is read-only",
  server: "IoTDB is failing",
};

/** The answer to "is my data reaching IoTDB?". */
export interface Health {
  /** "warn" may end by itself. "bad" needs a person to act. */
  readonly tone: "good" | "neutral" | "warn" | "bad";
  readonly headline: string;
  readonly details: readonly string[];
}

function health(tone: Health["tone"], headline: string, ...details: (string | undefined)[]): Health {
  return { tone, headline, details: details.filter((detail) => detail !== undefined) };
}

export function isBehind({ at, forward }: Snapshot): boolean {
  return at - (forward.oldestQueuedAt ?? at) > BEHIND_MS;
}

function backlogSentence({ at, messages: { queued }, forward }: Snapshot): string {
  if (queued === 0) return "Nothing is waiting to be sent.";
  const oldest = queued === 1 ? "It" : "The oldest";
  const age = forward.oldestQueuedAt === undefined ? "" : ` ${oldest} arrived ${agoText(forward.oldestQueuedAt, at)}.`;
  return `${counted(queued, "message")} ${queued === 1 ? "is" : "are"} safe on disk, waiting to be sent.${age}`;
}

/** Reports the most serious condition that applies. */
export function assessHealth(snapshot: Snapshot): Health {
  const { at, queue, forward } = snapshot;
  const { link, postponed, lastWriteAt } = forward;
  const backlog = backlogSentence(snapshot);
  if (link.state === "stopped") return health("bad", "No, the gateway is not running.", backlog);
  if (queue.blocked) {
    return health("bad", "No, new messages cannot be queued.", queue.blocked, link.outage?.reason, backlog);
  }
  if (link.outage) {
    const { kind, reason } = link.outage;
    return health(
      kind === "unreachable" || kind === "timeout" ? "warn" : "bad",
      `No, ${OUTAGES[kind]}.`,
      backlog,
      reason,
    );
  }
  if (link.state !== "up") return health("neutral", "Not yet, the gateway is connecting to IoTDB.", backlog);
  if (postponed[0]) {
    const { target, reason } = postponed[0];
    const headline = `Partly, rows for ${counted(postponed.length, "device")} have to wait.`;
    return health("warn", headline, `${target}: ${reason}`, backlog);
  }
  if (!isBehind(snapshot)) return assessFlow(snapshot);
  const silence = at - Math.max(lastWriteAt ?? 0, link.since);
  if (silence < STALLED_MS) return health("good", "Yes, and the backlog is being sent.", backlog);
  return health("warn", `Not now, nothing has been stored for ${durationText(silence)}.`, backlog);
}

/** For a link that is up with no backlog: do messages arrive, and are they stored? */
function assessFlow({ at, forward: { lastWriteAt }, rejects, broker }: Snapshot): Health {
  const lastRow = lastWriteAt === undefined ? undefined : `The last row was stored ${agoText(lastWriteAt, at)}.`;
  const isStoring = lastWriteAt !== undefined && at - lastWriteAt < RECENT_MS;
  const [reject] = rejects.groups.map(({ latest }) => latest).sort((a, b) => b.at - a.at);
  if (reject && at - reject.at < RECENT_MS) {
    const why = `The latest reject, on ${reject.topic.slice(0, MAX_TOPIC_LENGTH)}: ${reject.reason}`;
    if (isStoring) return health("warn", "Yes, but some messages are rejected.", lastRow, why);
    return health("bad", "No, messages arrive but are rejected.", why);
  }
  if (isStoring) return health("good", "Yes, your data is reaching IoTDB.", lastRow);
  const clients = broker?.connections ? undefined : "No client is connected.";
  return health("neutral", "IoTDB is connected, but there is nothing to send.", lastRow, clients);
}
