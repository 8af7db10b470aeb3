import type { Problem } from "../../model/problem.ts";
import type { Reject } from "./contract.ts";

const MAX_REASONS = 5;
const MAX_REASON_LENGTH = 1000;

/** One reject for each message, in the order of the queue, with the reasons of its first few problems. */
export function gatherRejects(problems: readonly Problem[], rejectedAt: number): Reject[] {
  return [...Map.groupBy(problems, (problem) => problem.message.seq)]
    .sort(([a], [b]) => a - b)
    .map(([id, same]) => {
      const { message, cause } = same[0] as Problem;
      const reasons = [...new Set(same.map(({ reason }) => reason.slice(0, MAX_REASON_LENGTH)))];
      const more = reasons.length > MAX_REASONS ? [`and ${reasons.length - MAX_REASONS} more`] : [];
      return { id, message, cause, rejectedAt, reason: [...reasons.slice(0, MAX_REASONS), ...more].join("; ") };
    });
}
