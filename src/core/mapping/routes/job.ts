import type { Message } from "../../model/message.ts";
import type { Problem } from "../../model/problem.ts";
import { type Output, PayloadError } from "../../model/problem.ts";
import { errorText } from "../../util/errors.ts";
import type { FormatContext } from "../formats/contract.ts";
import type { Match } from "./router.ts";

/** One message on its way through its route. */
export interface Job {
  readonly message: Message;
  readonly match: Match;
  readonly context: FormatContext;
  readonly output: Output;
}

/** Records that a part of the message cannot be stored. `part` says which, when the error alone does not. */
export function report(job: Job, error: unknown, part?: string): void {
  job.context.budget.spendOnProblem();
  job.output.problems.push(problemOf(job, error, part));
}

export function problemOf({ message, match }: Job, error: unknown, part?: string): Problem {
  const known = error instanceof PayloadError;
  const reason = known ? error.message : `the ${match.route.formatter} formatter failed: ${errorText(error)}`;
  return { message, cause: known ? error.kind : "payload", reason: part ? `${part}: ${reason}` : reason };
}
