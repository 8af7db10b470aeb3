/** Formats numbers, durations and sizes for people. */
import type { NoticeDetails } from "../core/model/notice.ts";

const TIME_UNITS = [
  ["year", 365 * 86_400],
  ["day", 86_400],
  ["hour", 3600],
  ["minute", 60],
  ["second", 1],
] as const;
const BYTE_UNITS = ["KiB", "MiB", "GiB", "TiB"];

/** Groups the digits itself, as `Intl` would load megabytes of locale data. */
export function numberText(value: number): string {
  return String(Math.round(value)).replace(/\B(?=(\d{3})+$)/g, ",");
}

export function counted(count: number, noun: string): string {
  return `${numberText(count)} ${noun}${Math.round(count) === 1 ? "" : "s"}`;
}

export function rateText(perSecond: number): string {
  return perSecond >= 10 ? numberText(perSecond) : String(Number(perSecond.toPrecision(2)));
}

/** In the largest unit of which there are at least two. */
export function durationText(milliseconds: number): string {
  const seconds = Math.max(0, milliseconds / 1000);
  const [unit, size] = TIME_UNITS.find(([, size]) => seconds >= 2 * size) ?? ["second", 1];
  return counted(seconds / size, unit);
}

export function agoText(time: number, now: number): string {
  return now - time < 2000 ? "just now" : `${durationText(now - time)} ago`;
}

export function bytesText(bytes: number): string {
  // The next unit takes over at what would round to 1000, so that there are never four digits.
  const power = BYTE_UNITS.filter((_, index) => bytes >= 999.5 * 1024 ** index).length;
  if (power === 0) return counted(bytes, "byte");
  const amount = bytes / 1024 ** power;
  return `${Number(amount.toFixed(amount < 10 ? 1 : 0))} ${BYTE_UNITS[power - 1]}`;
}

/** Like `durationText`, but it also tells gaps below two seconds apart. */
export function gapText(milliseconds: number): string {
  return milliseconds < 1950
    ? `${Number((Math.max(1, milliseconds) / 1000).toPrecision(2))} s`
    : durationText(milliseconds);
}

/** Text gets quotes, so that "21.5" is not mistaken for a number. */
export function valueText({ type, value }: { readonly type: string; readonly value: string }): string {
  return type === "TEXT" || type === "STRING" ? JSON.stringify(value) : value;
}

export function incompleteText(overflows: number): string {
  return `The list of topics is incomplete: ${numberText(overflows)} did not fit. Their messages are still stored.`;
}

export function noticeText({ text, remedy }: NoticeDetails): string {
  return `${text}. Remedy: ${remedy}.`;
}

export function whyNotStored(formatter: string): string {
  return formatter === "none" ? "the topic is only for subscribers" : "it holds no reading";
}
