import type { Snapshot } from "../core/gateway/snapshot.ts";
import type { OutageKind } from "../core/iotdb/contract.ts";
import { RECENT_MS } from "./concerns.ts";
import { agoText, counted, durationText, gapText } from "./format.ts";

/** A backlog younger than this is normal: the messages are being sent. */
const BEHIND_MS = 5000;
const STALLED_MS = 15_000;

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
  /** "bad" means that no data reaches IoTDB. "warn" means that some does not. */
  readonly tone: "good" | "neutral" | "warn" | "bad";
  /** A sentence that makes sense alone, such as "IoTDB cannot be reached." */
  readonly headline: string;
  /** The same as an answer to the question, such as "No, IoTDB cannot be reached." */
  readonly answer: string;
  readonly details: readonly string[];
}

/** An answer starts with yes, no or the like, and what follows must be a whole sentence. */
function health(tone: Health["tone"], answer: string, ...details: (string | undefined)[]): Health {
  const sentence = answer.replace(/^(Yes|No|Not yet|Not now|Partly), (but |and )?/, "");
  const headline = sentence.charAt(0).toUpperCase() + sentence.slice(1);
  return { tone, headline, answer, details: details.filter((detail) => detail !== undefined) };
}

export function isBehind({ at, forward }: Snapshot): boolean {
  return at - (forward.oldestQueuedAt ?? at) > forward.intervalMs + BEHIND_MS;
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
  const { link, postponed, lastWriteAt, fault } = forward;
  const backlog = backlogSentence(snapshot);
  if (link.state === "stopped") return health("bad", "No, the gateway is not running.", backlog);
  const stuck = postponed[0] && `${postponed[0].target}: ${postponed[0].reason}`;
  if (queue.blocked) {
    return health(
      "bad",
      "No, new messages cannot be queued.",
      queue.blocked,
      fault?.reason,
      link.outage?.reason ?? stuck,
      backlog,
    );
  }
  if (link.outage) {
    return health("bad", `No, ${OUTAGES[link.outage.kind]}.`, backlog, link.outage.reason, fault?.reason);
  }
  if (fault) {
    const cause = fault.kind === "disk" ? "the gateway's disk fails" : "the gateway has an internal error";
    return health("bad", `${link.state === "up" ? "Partly" : "No"}, ${cause}.`, fault.reason, backlog);
  }
  if (link.state !== "up") return health("neutral", "Not yet, the gateway is connecting to IoTDB.", backlog);
  if (stuck) {
    const answer = `Partly, rows for ${counted(postponed.length, "device")} have to wait.`;
    return health("warn", answer, stuck, backlog);
  }
  const ofSources = assessSources(snapshot);
  if (ofSources) return ofSources;
  if (!isBehind(snapshot)) return assessFlow(snapshot);
  const dueAt = forward.intervalMs > 0 ? (forward.oldestQueuedAt ?? 0) + forward.intervalMs : 0;
  const stalledFor = at - Math.max(lastWriteAt ?? 0, link.since, dueAt);
  if (stalledFor < STALLED_MS) return health("good", "Yes, and the backlog is being sent.", backlog);
  return health("warn", `Not now, nothing has been stored for ${durationText(stalledFor)}.`, backlog);
}

/** Undefined unless a source brings no messages, or only some. The concerns give each problem in full. */
function assessSources({ sources, broker, messages }: Snapshot): Health | undefined {
  const down = sources.filter(({ state }) => state === "disconnected");
  if (down[0]) {
    const who = down.length === 1 ? `the source ${down[0].name} is` : `${down.length} sources are`;
    const isAllInput = down.length === sources.length && !broker?.connections && messages.queued === 0;
    return isAllInput ? health("bad", `No, ${who} not connected.`) : health("warn", `Partly, ${who} not connected.`);
  }
  for (const { name, subscriptions, problems } of sources) {
    if (subscriptions.some(({ state }) => state === "refused")) {
      return health("warn", `Partly, the broker of the source ${name} refuses a subscription.`);
    }
    if (problems.some(({ kind }) => kind === "client_id")) {
      return health("warn", `Partly, the source ${name} seems to share its client id with another client.`);
    }
  }
  return undefined;
}

/** For a link that is up with no backlog: do messages arrive, and are they stored? */
function assessFlow(snapshot: Snapshot): Health {
  const { at, messages, rejects, broker, topics, sources } = snapshot;
  const { lastWriteAt, intervalMs } = snapshot.forward;
  const lastRow = lastWriteAt === undefined ? undefined : `The last row was stored ${agoText(lastWriteAt, at)}.`;
  const isStoring = lastWriteAt !== undefined && at - lastWriteAt < intervalMs + RECENT_MS;
  if (rejects.groups.some(({ latest }) => at - latest.at < RECENT_MS)) {
    if (isStoring) return health("warn", "Yes, but some messages are rejected.", lastRow);
    return health("bad", "No, messages arrive but are rejected.");
  }
  if (topics.silent > 0) {
    const silent = `${counted(topics.silent, "topic")} ${topics.silent === 1 ? "has" : "have"} gone silent.`;
    return health("warn", `${isStoring ? "Yes, but" : "Not now,"} ${silent}`, lastRow);
  }
  if (intervalMs > 0 && messages.queued > 0) {
    const answer = `Yes, rows are gathered, and sent every ${gapText(intervalMs)}.`;
    return health("good", answer, backlogSentence(snapshot), lastRow);
  }
  if (isStoring) return health("good", "Yes, your data is reaching IoTDB.", lastRow);
  const clients = broker?.connections || sources.length > 0 ? undefined : "No client is connected.";
  return health("neutral", "IoTDB is connected, but there is nothing to send.", lastRow, clients);
}
