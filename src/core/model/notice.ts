import type { Message } from "./message.ts";

/** The kinds of notice: few enough to count by, and to be a metric's label. */
export const NOTICE_KINDS = [
  "time_missing",
  "time_not_understood",
  "time_zone_missing",
  "clock_not_set",
  "time_as_key",
  "time_not_used",
  "name_as_value",
  "devices_mixed",
  "value_missing",
  "rounded",
  "looks_like_csv",
  "looks_like_kv",
  "looks_like_line",
  "number_with_unit",
  "number_as_text",
  "list_by_position",
  "looks_like_json",
  "unknown_format",
] as const;
export type NoticeKind = (typeof NOTICE_KINDS)[number];

export interface NoticeDetails {
  readonly kind: NoticeKind;
  /** What happened. It may quote the payload, so it is untrusted text. */
  readonly text: string;
  /** What to do about it. */
  readonly remedy: string;
}

/** Says that a message was accepted, but perhaps not stored as it was meant. A message has at most one of each kind. */
export interface Notice extends NoticeDetails {
  readonly message: Message;
}
