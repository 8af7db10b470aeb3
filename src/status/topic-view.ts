/** One topic on the page: who sends it, its latest payload, and what that becomes. */
import { Buffer } from "node:buffer";
import type { Inspector, MessagePoint, TopicSummary } from "../core/gateway/inspector.ts";
import type { TopicEntry } from "../core/topics/topic.ts";
import type { Concern } from "./concerns.ts";
import { agoText, counted, gapText, noticeText, numberText, valueText, whyNotStored } from "./format.ts";
import { topicOption } from "./reject-view.ts";
import { type ShownPayload, shownPayload, shownText } from "./shown.ts";

const MAX_SERIES = 200;
const MAX_PLOTTED_SERIES = 50;
/** Earlier messages are mapped for the plot until they add up to this. */
const MAX_PLOTTED_BYTES = 128 * 1024;

/** When a message arrived, and one of its numbers. */
export type PlotPoint = readonly [receivedAt: number, value: number];

export interface TopicView {
  readonly name: string;
  /** The gateway's time, and the topic's latest message by that clock. */
  readonly now: number;
  readonly lastSeenAt: number;
  /** Pairs of a label and a text. */
  readonly facts: readonly (readonly [string, string])[];
  readonly concerns: readonly Concern[];
  readonly payload: ShownPayload | undefined;
  /** Series, type and value. */
  readonly points: readonly (readonly string[])[];
  readonly pointsNote: string;
  /** By series, oldest first. */
  readonly plot: readonly (readonly [series: string, points: readonly PlotPoint[]])[];
}

/** The plot has only the messages that arrived after `after`, since the page keeps the earlier ones. */
export async function buildTopicView(
  inspector: Inspector,
  entry: TopicEntry,
  now: number,
  after: number,
): Promise<TopicView> {
  const summary = await inspector.summaryOf(entry, (await inspector.rejects.countsByTopic()).get(entry.topic) ?? 0);
  const { topic, lastSeenAt, payloadBase64, payloadBytes } = summary;
  const latest = [...latestOfEachSeries(summary.points)];
  return {
    name: shownText(topic, 1024),
    now,
    lastSeenAt,
    facts: factsOf(summary, now),
    concerns: concernsOf(summary, now),
    payload: payloadBase64 === null ? undefined : shownPayload(Buffer.from(payloadBase64, "base64"), payloadBytes ?? 0),
    points: latest
      .slice(0, MAX_SERIES)
      .map((point) => [shownText(point.series), point.type, shownText(valueText(point))]),
    pointsNote: pointsNote(summary, latest.length),
    plot: await plotOf(inspector, entry, after),
  };
}

function latestOfEachSeries(points: readonly MessagePoint[]): Iterable<MessagePoint> {
  const latest = new Map<string, MessagePoint>();
  for (const point of points) if (point.date >= (latest.get(point.series)?.date ?? "")) latest.set(point.series, point);
  return latest.values();
}

function factsOf(summary: TopicSummary, now: number): TopicView["facts"] {
  const { clientId, username, messages, lastSeenAt, usualGapMs, expectEveryMs, route, formatter } = summary;
  const usual = usualGapMs === null ? "" : `, usually every ${gapText(usualGapMs)}`;
  const expected = expectEveryMs === null ? "" : `, expected every ${gapText(expectEveryMs)}`;
  return [
    ["Last seen", agoText(lastSeenAt, now)],
    ["Messages", numberText(messages) + (expected || usual)],
    ["Publisher", shownText(`${clientId}, ${username ? `as ${username}` : "anonymous"}`)],
    ["Route", shownText(`${route ?? "None"}, with the ${formatter} formatter`)],
  ];
}

function concernsOf({ topic, silent, lastSeenAt, rejects, problems, notices }: TopicSummary, now: number): Concern[] {
  const concerns: Concern[] = [];
  if (silent) {
    const option = topicOption(topic);
    concerns.push({
      tone: "warn",
      title: "Silent",
      detail: `Its last message came ${agoText(lastSeenAt, now)}. Check the device's power and network.${option ? " If it was taken away, run:" : ""}`,
      ...(option && { command: `mqtt-iotdb topics --forget ${option}` }),
    });
  }
  const link = `#rejects/${encodeURIComponent(topic.toWellFormed())}`;
  if (problems.length > 0) {
    const detail = problems.slice(0, 3).map(({ reason }) => shownText(reason, 1000));
    concerns.push({ tone: "warn", title: "The latest message is rejected", detail: detail.join(" · "), link });
  } else if (rejects > 0) {
    concerns.push({ tone: "neutral", title: counted(rejects, "reject"), detail: "From earlier messages.", link });
  }
  for (const notice of notices) {
    const title = notice.count > 1 ? `Notice, for ${counted(notice.count, "message")}` : "Notice";
    concerns.push({ tone: "warn", title, detail: shownText(noticeText(notice), 1000) });
  }
  return concerns;
}

function pointsNote({ outcome, formatter, points, morePoints, payloadBase64 }: TopicSummary, series: number): string {
  if (payloadBase64 === null) return "The payload is no longer in memory. The next message will show here.";
  if (outcome === "unknown") return "The payload is too large to be kept whole, so its series cannot be shown.";
  if (outcome === "ignored") return `Nothing is stored: ${whyNotStored(formatter)}.`;
  if (series === 0) return "Nothing is stored.";
  const all = `The message has ${counted(points.length + morePoints, "point")}.`;
  if (series > MAX_SERIES) return `${all} These are ${MAX_SERIES} of its series.`;
  return points.length > series || morePoints > 0 ? `${all} These are the latest.` : "";
}

async function plotOf(inspector: Inspector, entry: TopicEntry, after: number): Promise<TopicView["plot"]> {
  const plot = new Map<string, PlotPoint[]>();
  let bytes = 0;
  for (const message of inspector.record.latestMessages(entry)) {
    if (message.receivedAt <= after || bytes > MAX_PLOTTED_BYTES) break;
    bytes += message.size;
    for (const { series, type, value } of latestOfEachSeries((await inspector.resultOf(message)).points)) {
      const number =
        type === "BOOLEAN" ? Number(value === "true") : /INT|FLOAT|DOUBLE/.test(type) ? Number(value) : Number.NaN;
      const name = shownText(series);
      if (!Number.isFinite(number) || (!plot.has(name) && plot.size >= MAX_PLOTTED_SERIES)) continue;
      plot.set(name, [[message.receivedAt, number], ...(plot.get(name) ?? [])]);
    }
  }
  return [...plot];
}
