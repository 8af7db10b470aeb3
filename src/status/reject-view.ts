/** The rejects on the page, each with its payload, its reason and the command that fixes it. */
import type { Inspector } from "../core/gateway/inspector.ts";
import type { RejectCause } from "../core/model/problem.ts";
import type { Reject } from "../core/storage/rejects/contract.ts";
import { printable } from "../core/util/log/printable.ts";
import { type ShownPayload, shownPayload, shownText } from "./shown.ts";

const MAX_REJECTS = 100;
const MAX_REASON_LENGTH = 2000;

/** What to do before a replay. `suggest` is true where a route is what is missing. */
const REMEDIES: Readonly<Record<RejectCause, { readonly text: string; readonly suggest?: true }>> = {
  payload: {
    text: "Add a route that reads this payload. This command writes one, reloads and replays.",
    suggest: true,
  },
  route: {
    text: "Add a route that says where this goes. This command writes one, reloads and replays.",
    suggest: true,
  },
  name: { text: "Give the topic a route with a name that IoTDB accepts. Reload, then replay." },
  type: { text: "Give the topic a route with no_reading, map or rename for this value. Reload, then replay." },
  time: { text: "Set the device's clock, or give the route a time_field and time_format. Reload, then replay." },
  limit: { text: "Raise the limit that the reason names, then replay." },
  permission: { text: "Give the publisher the right that the reason names. Reload, then replay." },
  plugin: { text: "Correct the plug-in. Reload, then replay." },
  server: { text: "Correct the cause in IoTDB, then replay." },
};

export interface RejectView {
  readonly id: number;
  readonly cause: RejectCause;
  readonly topic: string;
  readonly topicLink: string;
  readonly clientId: string;
  readonly receivedAt: number;
  readonly reason: string;
  readonly payload: ShownPayload;
  readonly remedy: string;
  readonly command: string;
}

export interface RejectsView {
  /** Newest first. */
  readonly rejects: readonly RejectView[];
  readonly more: boolean;
  /** The gateway's time. */
  readonly now: number;
}

/** `--topic` as a shell needs it. Undefined for a topic that could not be pasted safely or read on the screen. */
export function topicOption(topic: string): string | undefined {
  // Some shells, unlike sh, treat a backslash inside single quotes as special.
  if (topic.length > 300 || printable(topic) !== topic || topic.includes("\\")) return undefined;
  const word = /^[\w./:@-]+$/.test(topic) ? topic : `'${topic.replaceAll("'", `'"'"'`)}'`;
  return topic.startsWith("-") ? `--topic=${word}` : `--topic ${word}`;
}

export async function buildRejectsView(
  { rejects }: Inspector,
  query: URLSearchParams,
  now: number,
): Promise<RejectsView> {
  const limit = Math.min(MAX_REJECTS, Math.max(1, Math.floor(Number(query.get("limit"))) || MAX_REJECTS));
  const found = await rejects.findRecent({ topic: query.get("topic") ?? undefined }, limit + 1);
  return { rejects: found.slice(0, limit).map(buildRejectView), more: found.length > limit, now };
}

function buildRejectView({ id, cause, reason, message }: Reject): RejectView {
  const { topic, clientId } = message.source;
  const { text, suggest } = REMEDIES[cause];
  const option = topicOption(topic);
  const replay = `mqtt-iotdb rejects replay ${option ?? id}`;
  return {
    id,
    cause,
    topic: shownText(topic),
    topicLink: `#topics/${encodeURIComponent(topic.toWellFormed())}`,
    clientId: shownText(clientId),
    receivedAt: message.receivedAt,
    reason: shownText(reason, MAX_REASON_LENGTH),
    payload: shownPayload(message.payload),
    remedy: suggest && !option ? "Add a route that reads this payload. Reload, then replay." : text,
    command: suggest && option ? `mqtt-iotdb suggest ${option} --apply` : replay,
  };
}
