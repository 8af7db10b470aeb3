/** What needs a look besides the headline. `status` and the page both list these, so a new one is added only here. */
import type { Snapshot } from "../core/gateway/snapshot.ts";
import { excerpt } from "../core/model/limits.ts";
import type { SourceProblem } from "../core/sources/contract.ts";
import { agoText, counted, incompleteText, noticeText } from "./format.ts";

/** An event that is older than this is still listed, but no longer stands out. */
export const RECENT_MS = 5 * 60_000;
const DAY_MS = 86_400_000;

const SOURCE_TITLES: Readonly<Record<SourceProblem["kind"], string>> = {
  connection: "not connected",
  client_id: "client id in use twice",
  subscription: "a subscription is not as asked",
  session: "the session is kept too briefly",
  lost_session: "the session was lost",
};

export interface Concern {
  readonly tone: "neutral" | "warn" | "bad";
  readonly title: string;
  readonly detail: string;
  /** Where to go next, in a terminal and on the page. */
  readonly command?: string;
  readonly link?: string;
}

const FINDERS: readonly ((snapshot: Snapshot) => Concern | Concern[] | undefined)[] = [
  sourceProblems,
  evictedRejects,
  silentTopics,
  rejects,
  refusedLogins,
  notices,
  incompleteRecord,
];

/** The most serious first. */
export function findConcerns(snapshot: Snapshot): Concern[] {
  const found = FINDERS.flatMap((find) => find(snapshot) ?? []);
  return (["bad", "warn", "neutral"] as const).flatMap((tone) => found.filter((concern) => concern.tone === tone));
}

const toneAt = (time: number, now: number): Concern["tone"] => (now - time < RECENT_MS ? "warn" : "neutral");
const short = (name: string): string => excerpt(name, 100);

function sourceProblems({ sources }: Snapshot): Concern[] {
  return sources.flatMap(({ name, problems }) =>
    // Each filter can have a problem, so only the first of a kind is spelt out.
    [...Map.groupBy(problems, ({ kind }) => kind)].map(([kind, [first, ...others]]) => ({
      tone: kind === "connection" || kind === "lost_session" ? "bad" : "warn",
      title: `Source ${name}: ${SOURCE_TITLES[kind]}${others.length > 0 ? `, and ${others.length} more` : ""}`,
      detail: `${first?.text} ${first?.remedy}`,
      link: "#clients",
    })),
  );
}

function silentTopics({ at, topics: { silent, latestSilent } }: Snapshot): Concern | undefined {
  const [first] = latestSilent;
  if (!first) return undefined;
  const more = silent > 1 ? `, and ${silent - 1} more` : "";
  return {
    tone: "warn",
    title: counted(silent, "silent topic"),
    detail: `${short(first.topic)}, last seen ${agoText(first.lastSeenAt, at)}${more}.`,
    command: "mqtt-iotdb topics --problems",
    link: silent === 1 ? `#topics/${encodeURIComponent(first.topic.toWellFormed())}` : "#topics",
  };
}

function rejects({ at, rejects: { count, groups } }: Snapshot): Concern | undefined {
  const [latest] = groups.map((group) => group.latest).sort((a, b) => b.at - a.at);
  if (!latest) return undefined;
  return {
    tone: toneAt(latest.at, at),
    title: counted(count, "reject"),
    detail: `${short(latest.topic)}, ${agoText(latest.at, at)}: ${excerpt(latest.reason, 300)}`,
    command: "mqtt-iotdb rejects list",
    link: "#rejects",
  };
}

/** An evicted reject is lost for good, so it stands out for a whole day. */
function evictedRejects({ at, rejects: { evicted, lastEviction: last } }: Snapshot): Concern | undefined {
  if (!last) return undefined;
  return {
    tone: at - last.at < DAY_MS ? "bad" : "neutral",
    title: `${counted(evicted, "reject")} deleted for lack of space`,
    detail: `The latest was ${agoText(last.at, at)}, on ${short(last.topic)}. Fix the cause of its rejects, or raise gateway_rejects_max_size.`,
    command: "mqtt-iotdb rejects list",
    link: "#rejects",
  };
}

function refusedLogins({ at, refusedLogins: all }: Snapshot): Concern | undefined {
  const logins = all.filter((login) => at - login.at < DAY_MS);
  const [latest] = logins;
  if (!latest) return undefined;
  const count = logins.reduce((sum, login) => sum + login.count, 0);
  return {
    tone: toneAt(latest.at, at),
    title: counted(count, "refused login"),
    detail: `${short(latest.clientId) || "A client"} at ${latest.address}, ${agoText(latest.at, at)}: ${latest.text}`,
    link: "#clients",
  };
}

function notices({ notices: { topics, latest } }: Snapshot): Concern | undefined {
  const [first] = latest;
  if (!first) return undefined;
  return {
    tone: "warn",
    title: `${counted(topics, "topic")} with notices`,
    detail: `${short(first.topic)}: ${noticeText(first)}`,
    command: "mqtt-iotdb topics --problems",
    link: topics === 1 ? `#topics/${encodeURIComponent(first.topic.toWellFormed())}` : "#topics",
  };
}

function incompleteRecord({ topics: { overflows } }: Snapshot): Concern | undefined {
  if (overflows === 0) return undefined;
  return { tone: "neutral", title: "Too many topics", detail: incompleteText(overflows), link: "#topics" };
}
