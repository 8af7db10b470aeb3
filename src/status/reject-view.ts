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

/** Undefined for text that could not be pasted safely or read on the screen. */
function shellWord(text: string): string | undefined {
  // Some shells, unlike sh, treat a backslash inside single quotes as special.
  if (text.length > 300 || printable(text) !== text || text.includes("\\")) return undefined;
  return /^[\w./:@=,-]+$/.test(text) ? text : `'${text.replaceAll("'", `'"'"'`)}'`;
}

/** `--topic` as a shell needs it, if it can be written safely. */
export function topicOption(topic: string): string | undefined {
  const word = shellWord(topic);
  return word && (topic.startsWith("-") ? `--topic=${word}` : `--topic ${word}`);
}

export async function buildRejectsView(
  inspector: Inspector,
  query: URLSearchParams,
  now: number,
): Promise<RejectsView> {
  const limit = Math.min(MAX_REJECTS, Math.max(1, Math.floor(Number(query.get("limit"))) || MAX_REJECTS));
  const found = await inspector.rejects.findRecent({ topic: query.get("topic") ?? undefined }, limit + 1);
  const rejects = await Promise.all(found.slice(0, limit).map((reject) => buildRejectView(inspector, reject)));
  return { rejects, more: found.length > limit, now };
}

async function buildRejectView(inspector: Inspector, reject: Reject): Promise<RejectView> {
  const { id, cause, reason, message } = reject;
  const { topic, clientId } = message.source;
  return {
    id,
    cause,
    topic: shownText(topic),
    topicLink: `#topics/${encodeURIComponent(topic.toWellFormed())}`,
    clientId: shownText(clientId),
    receivedAt: message.receivedAt,
    reason: shownText(reason, MAX_REASON_LENGTH),
    payload: shownPayload(message.payload),
    ...((await noReadingFix(inspector, reject)) ?? usualFix(reject)),
  };
}

type RejectFix = Pick<RejectView, "remedy" | "command">;

function usualFix({ id, cause, message }: Reject): RejectFix {
  const { text, suggest } = REMEDIES[cause];
  const option = topicOption(message.source.topic);
  if (suggest && option) return { remedy: text, command: `mqtt-iotdb suggest ${option} --apply` };
  const remedy = suggest ? "Add a route that reads this payload. Reload, then replay." : text;
  return { remedy, command: `mqtt-iotdb rejects replay ${option ?? id}` };
}

/** For a word such as "fault" in a series of numbers. The route's own `no_reading` values stay in the list. */
async function noReadingFix(inspector: Inspector, { cause, reason, message }: Reject): Promise<RejectFix | undefined> {
  const { topic } = message.source;
  const [, word] =
    (cause === "type" && /cannot hold "(\p{L}[\p{L} _/-]{0,38}\p{L})"; give its route a no_reading/u.exec(reason)) ||
    [];
  if (word === undefined) return undefined;
  const listed = (await inspector.routeOption(topic, "no_reading"))?.split(",").map((value) => value.trim()) ?? [];
  const [forTopic, option] = [topicOption(topic), shellWord(`no_reading=${[...listed, word].join()}`)];
  if (!forTopic || !option || listed.includes(word)) return undefined;
  return {
    remedy: `If "${word}" means that there is no reading, this command says so in a route, reloads and replays. If it stands for a value, give the route a map.`,
    command: `mqtt-iotdb suggest ${forTopic} --option ${option} --apply`,
  };
}
