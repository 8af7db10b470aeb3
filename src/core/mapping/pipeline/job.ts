import type { Message } from "../../model/message.ts";
import type { Notice, NoticeKind } from "../../model/notice.ts";
import { PayloadError, type Problem } from "../../model/problem.ts";
import { errorText } from "../../util/errors.ts";
import type { FormatContext } from "../formats/contract.ts";
import type { Route } from "../routes/route.ts";
import type { TopicMatch } from "../routes/router.ts";
import type { Reference, ReferenceValues } from "../routes/template.ts";

/** One message on its way through the pipeline, with what has been found out about it so far. */
export class MappingJob implements ReferenceValues {
  readonly message: Message;
  readonly match: TopicMatch;
  readonly route: Route;
  readonly context: FormatContext;
  readonly problems: Problem[] = [];
  notices: Notice[] | undefined;
  /** How many records `keep_if` has left out. */
  filteredRecords = 0;
  /** Whether a bare value is the series that the topic spells out, and not the `value` of a device of that name. */
  topicIsSeries = false;

  constructor(message: Message, match: TopicMatch, context: FormatContext) {
    this.message = message;
    this.match = match;
    this.route = match.route;
    this.context = context;
  }

  /** The value of a reference that does not depend on the payload, such as `{client}`. Undefined for any other. */
  valueOf({ scope, name }: Reference): string | undefined {
    if (scope === "client") return this.message.origin.clientId;
    if (scope === "user") return this.message.origin.username;
    return scope === "topic" ? this.match.captures.get(name) : undefined;
  }

  /** Records that a part of the message cannot be stored. `part` says which, if the error itself does not. */
  report(error: unknown, part?: string): void {
    this.context.budget.spendOnProblem();
    this.problems.push(this.problemOf(error, part));
  }

  problemOf(error: unknown, part?: string): Problem {
    const known = error instanceof PayloadError;
    const reason = known ? error.message : `the ${this.route.formatter} formatter failed: ${errorText(error)}`;
    return {
      message: this.message,
      cause: known ? error.kind : "payload",
      reason: part ? `${part}: ${reason}` : reason,
    };
  }

  /** Keeps the first notice of each kind. */
  notice(kind: NoticeKind, text: string, remedy: string): void {
    this.notices ??= [];
    if (!this.notices.some((known) => known.kind === kind))
      this.notices.push({ message: this.message, kind, text, remedy });
  }
}
