/** How `topics` and `watch` show a message and what it becomes. */
import { Buffer } from "node:buffer";
import process from "node:process";
import type { MessageResult, TopicSummary } from "../core/gateway/inspector.ts";
import { excerpt } from "../core/model/limits.ts";
import { printable } from "../core/util/log/printable.ts";
import { counted, noticeText, valueText, whyNotStored } from "../status/format.ts";

const MAX_PAYLOAD_LENGTH = 300;
const MAX_POINTS = 20;

export const topicArg = {
  topic: { type: "string", valueHint: "filter", description: "Only these topics; + and # are wildcards" },
} as const;

type ShownMessage = MessageResult & Pick<TopicSummary, "payload" | "payloadBase64" | "payloadBytes">;

export function messageText(heading: string, message: ShownMessage): string {
  const { outcome, formatter, points, morePoints, problems, notices } = message;
  const shown = points.slice(-MAX_POINTS);
  const hidden = morePoints + points.length - shown.length;
  const lines = [
    payloadLine(message),
    ...(hidden > 0 ? [`… ${counted(hidden, "earlier point")}`] : []),
    ...shown.map((point) => `${point.series} = ${excerpt(valueText(point), MAX_PAYLOAD_LENGTH)}`),
    ...problems.map(({ cause, reason }) => `Rejected (${cause}): ${reason}`),
    ...notices.map((notice) => `Notice: ${noticeText(notice)}`),
  ];
  if (outcome === "ignored") lines.push(`Not stored: ${whyNotStored(formatter)}.`);
  return `${[heading, ...lines.map((line) => `  ${line}`)].map(printable).join("\n")}\n`;
}

function payloadLine({ payload, payloadBase64, payloadBytes }: ShownMessage): string {
  if (payloadBase64 === null) return "The payload is no longer in memory.";
  if (payload === "") return "Payload: (empty)";
  const text =
    payload ?? `${counted(payloadBytes ?? 0, "byte")}, in hex: ${Buffer.from(payloadBase64, "base64").toString("hex")}`;
  return `Payload: ${excerpt(text, MAX_PAYLOAD_LENGTH)}`;
}

/** Waits until the reader has taken the text, so that output never piles up in memory. False if the reader has gone. */
export function print(text: string): Promise<boolean> {
  return new Promise((resolve) => process.stdout.write(text, (error) => resolve(!error)));
}
