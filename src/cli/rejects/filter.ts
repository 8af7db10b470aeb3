import type { ArgsDef } from "citty";
import { REJECT_CAUSES } from "../../core/model/problem.ts";
import type { RejectFilter } from "../../core/storage/rejects/contract.ts";
import { duration } from "../../core/util/option-kinds.ts";
import { checkedFilter } from "../arguments.ts";
import { UsageError } from "../common.ts";

export const filterArgs = {
  id: { type: "positional", required: false, description: "The ids of rejects, as `rejects list` shows them" },
  topic: { type: "string", valueHint: "filter", description: "Only this topic; + and # are wildcards" },
  client: { type: "string", valueHint: "id", description: "Only this client" },
  cause: { type: "string", valueHint: "cause", description: `Only one of: ${REJECT_CAUSES.join(", ")}` },
  reason: { type: "string", valueHint: "text", description: "Only reasons that contain this text" },
  since: { type: "string", valueHint: "time", description: "Only what arrived since 2026-03-01T08:00Z, or 2h ago" },
  until: { type: "string", valueHint: "time", description: "Only what arrived by then" },
} as const satisfies ArgsDef;

type FilterArgs = { readonly _: readonly string[] } & {
  readonly [Name in Exclude<keyof typeof filterArgs, "id">]?: string | undefined;
};

export function readFilter(args: FilterArgs, now: number): RejectFilter {
  const cause = REJECT_CAUSES.find((known) => known === args.cause);
  if (args.cause !== undefined && !cause) {
    throw new UsageError(`--cause must be one of ${REJECT_CAUSES.join(", ")}, not "${args.cause}"`);
  }
  const topic = checkedFilter(args.topic);
  // An unset shell variable must not widen `drop --reason "$text"` to everything.
  if (args.reason === "") throw new UsageError("--reason needs some text");
  return {
    ids: args._.length > 0 ? args._.map(readId) : undefined,
    topic,
    client: args.client,
    cause,
    reason: args.reason,
    since: readTime("--since", args.since, now),
    until: readTime("--until", args.until, now),
  };
}

export function selectsAll(filter: RejectFilter): boolean {
  return Object.values(filter).every((value) => value === undefined);
}

function readId(text: string): number {
  if (!/^\d{1,15}$/.test(text)) throw new UsageError(`A reject's id is a number from "rejects list", not "${text}"`);
  return Number(text);
}

function readTime(flag: string, text: string | undefined, now: number): number | undefined {
  if (text === undefined) return undefined;
  const ago = /[a-z]$/.test(text) ? duration().safeParse(text).data : undefined;
  const time = ago !== undefined ? now - ago : /^\d{4}-\d\d-\d\d/.test(text) ? Date.parse(text) : Number.NaN;
  if (Number.isNaN(time))
    throw new UsageError(`${flag} must be like 2026-03-01T08:00Z, or 2h for 2 hours ago, not "${text}"`);
  return time;
}
