/** The overview that the page asks for every two seconds. It is already in words, so that the browser only has to place it. */
import { hostname } from "node:os";
import type { Gateway } from "../core/gateway/gateway.ts";
import type { Snapshot } from "../core/gateway/snapshot.ts";
import { VERSION } from "../version.ts";
import { type Concern, findConcerns } from "./concerns.ts";
import { agoText, bytesText, counted, durationText, gapText, numberText, rateText } from "./format.ts";
import { assessHealth, type Health, isBehind } from "./health.ts";
import { HISTORY_MS, type History, type HistorySample } from "./history.ts";
import { shownText } from "./shown.ts";
import { type ChartPoint, chartPoints, currentRate, roomLeft, timeToDrain, timeToFill } from "./trends.ts";
import { NOT_COUNTED, uplinkLines } from "./uplink.ts";

const MAX_CLIENTS = 50;
const YEAR_MS = 365 * 86_400_000;

export interface PageView {
  readonly health: Health;
  readonly concerns: readonly Concern[];
  /** By the id of the element that shows each. */
  readonly texts: Readonly<Record<string, string>>;
  readonly tables: Readonly<Record<"sources" | "refused" | "connected", readonly (readonly string[])[]>>;
  /** Starts with their count, and changes whenever the rejects do. The page then asks for them. */
  readonly rejectsVersion: string;
  /** The points that the page lacks. `latest` is the monotonic time of the newest, and `span` how many ms to keep. */
  readonly chart: { readonly points: readonly ChartPoint[]; readonly latest: number; readonly span: number };
}

export function buildView(gateway: Gateway, snapshot: Snapshot, { samples }: History, after: number): PageView {
  const latest = samples.at(-1)?.time ?? 0;
  return {
    health: assessHealth(snapshot),
    concerns: findConcerns(snapshot).map((concern) => ({ ...concern, detail: shownText(concern.detail) })),
    rejectsVersion: rejectsVersion(snapshot),
    texts: {
      ...labels(snapshot),
      ...figures(snapshot, samples),
      ...outlook(snapshot, samples),
      uplink: uplinkLines(snapshot).join(" "),
      "uplink-note": NOT_COUNTED,
    },
    tables: tables(gateway, snapshot),
    // A page that is ahead of us has been open since before a reboot.
    chart: { points: chartPoints(samples, after <= latest ? after : 0), latest, span: HISTORY_MS },
  };
}

function labels({ at, startedAt, messages, forward: { link }, rejects, broker, topics }: Snapshot): PageView["texts"] {
  const { received, ...outcomes } = messages;
  const fates = Object.entries(outcomes).map(([outcome, count]) => `${numberText(count)} ${outcome}`);
  const connections = broker?.connections ?? 0;
  const refusals = Object.entries(broker?.refusals ?? {}).filter(([, count]) => count > 0);
  const refused = refusals.map(([reason, count]) => `${numberText(count)} ${reason.replaceAll("_", " ")}`);
  return {
    machine: hostname(),
    link: `IoTDB ${link.version ?? ""} at ${link.url}, ${link.state} for ${durationText(at - link.since)}`,
    "clients-count":
      connections > MAX_CLIENTS ? `the newest ${MAX_CLIENTS} of ${numberText(connections)}` : numberText(connections),
    "clients-note": refused.length > 0 ? `Refused since the start: ${refused.join(", ")}.` : "",
    "topics-count": numberText(topics.count),
    "rejects-count": numberText(rejects.count),
    accounting: `${counted(received, "message")} received: ${fates.join(", ")}.`,
    version: `mqtt-iotdb ${VERSION}, running for ${durationText(at - startedAt)}.`,
  };
}

function figures({ messages, forward, queue }: Snapshot, samples: readonly HistorySample[]): PageView["texts"] {
  return {
    in: `${rateText(currentRate(samples, "received"))}/s`,
    "in-note": `${numberText(messages.received)} in all`,
    out: `${rateText(currentRate(samples, "rows"))}/s`,
    "out-note": `${numberText(forward.rows)} since the start`,
    backlog: numberText(messages.queued),
    "backlog-note": `${bytesText(queue.backlogBytes)} on disk`,
  };
}

function outlook(snapshot: Snapshot, samples: readonly HistorySample[]): PageView["texts"] {
  const [drain, drainNote] = drainWords(snapshot, samples);
  const fill = snapshot.queue.blocked ? 0 : timeToFill(samples, snapshot);
  return {
    drain,
    "drain-note": drainNote,
    hold: fill === undefined ? "–" : fill === 0 ? "None" : fill > YEAR_MS ? "Over a year" : durationText(fill),
    "hold-note": `${bytesText(roomLeft(snapshot))} of queue left`,
  };
}

function drainWords(snapshot: Snapshot, samples: readonly HistorySample[]): [figure: string, note: string] {
  if (snapshot.forward.link.state !== "up") return ["–", "once IoTDB is back"];
  const { intervalMs } = snapshot.forward;
  const howOften = intervalMs > 0 ? `sent every ${gapText(intervalMs)}` : "sent as it arrives";
  if (!isBehind(snapshot)) return ["Up to date", howOften];
  const time = timeToDrain(samples, snapshot);
  return time === undefined
    ? ["–", "the backlog is not shrinking"]
    : [durationText(Math.max(time, 1000)), "at this rate"];
}

function tables(gateway: Gateway, { at, refusedLogins, sources }: Snapshot): PageView["tables"] {
  const login = ({ username, address }: { username: string; address: string }): string =>
    `${shownText(username) || "anonymous"} at ${address}`;
  return {
    sources: sources.map(({ name, url, clientId, protocol, subscriptions, messages, state, since }) => [
      name,
      shownText(`${url}, as ${clientId}${protocol ? `, MQTT ${protocol}` : ""}`),
      shownText(
        subscriptions
          .map((one) => (protocol && one.state !== "granted" ? `${one.filter} (${one.state})` : one.filter))
          .join(", "),
      ),
      // On a phone this table has no headings.
      counted(messages, "message"),
      `${state} for ${durationText(at - since)}`,
    ]),
    refused: refusedLogins.map((refused) => [
      shownText(refused.clientId) || "(none)",
      login(refused),
      shownText(refused.text),
      agoText(refused.at, at) + (refused.count > 1 ? `, ${numberText(refused.count)} times` : ""),
    ]),
    connected: gateway
      .clients(MAX_CLIENTS)
      .map((client) => [
        shownText(client.clientId),
        login(client),
        numberText(client.messages),
        durationText(at - client.connectedAt),
      ]),
  };
}

function rejectsVersion({ rejects: { count, groups } }: Snapshot): string {
  return `${count} ${Math.max(0, ...groups.map(({ latest }) => latest.at))}`;
}
