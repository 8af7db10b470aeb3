import type { MappingBudget } from "../model/budget.ts";
import type { Message } from "../model/message.ts";
import type { Notice } from "../model/notice.ts";
import type { Output, Problem } from "../model/problem.ts";
import type { Precision } from "../model/row.ts";
import type { Clock } from "../ports.ts";
import type { Range } from "../util/range-set.ts";
import { yieldToIo } from "../util/yield.ts";
import type { Stages } from "./job.ts";

/** Tiny payloads would otherwise make a batch of very many messages. */
export const MAX_BATCH_MESSAGES = 10_000;
const FORBIDDEN = { cause: "permission", reason: "gateway_acl_file does not let this client publish here" } as const;
const NOT_STORED = {
  cause: "route",
  reason:
    "the topic's formatter is none now, but this message was queued for IoTDB before that; " +
    "drop it, or give the topic another formatter and replay it",
} as const;

export interface BatchRequest {
  readonly range: Range;
  readonly maxBytes: number;
  readonly precision: Precision;
  /** These two are for a batch that is loaded in several pages. */
  readonly enoughBytes?: number;
  readonly budget?: MappingBudget;
  readonly only?: (message: Message) => boolean;
}

/** A range of the queue, turned into rows. */
export interface Batch extends Output {
  readonly range: Range;
  readonly messages: readonly Message[];
  readonly notices: readonly Notice[];
  /** How many records `keep_if` left out. */
  readonly filteredRecords: number;
  /** The messages that have packed rows besides those in `rows`. */
  readonly partlyPacked?: ReadonlySet<Message>;
  /** More was waiting than it could take. */
  readonly full: boolean;
}

/** Reads the start of a range, and turns it into the rows that its publishers may write. */
export async function mapRange(
  clock: Clock,
  stages: Pick<Stages, "queue" | "mapper" | "access">,
  request: BatchRequest,
): Promise<Batch> {
  const { queue, mapper, access } = stages;
  const [from, to] = request.range;
  const page = await queue.read(
    from,
    Math.min(to, Math.max(from, queue.start) + MAX_BATCH_MESSAGES),
    request.maxBytes,
    request.enoughBytes,
  );
  const wanted = request.only ? page.messages.filter(request.only) : page.messages;

  const refused: Problem[] = [];
  for (const message of wanted) {
    const refusal = refusalOf(message, stages);
    if (refusal) refused.push({ message, ...refusal });
  }
  const allowed = refused.length === 0 ? wanted : wanted.filter((message) => !refusalOf(message, stages));

  const mapped = await mapper.map(allowed, request.precision, () => yieldToIo(clock), request.budget);
  const next = mapped.stoppedAt?.seq ?? Math.min(page.next, to);
  const messages = mapped.stoppedAt ? wanted.filter(({ seq }) => seq < next) : wanted;
  const { rows, problems } = await access.authorizeRows(mapped);
  for (const problem of refused) if (problem.message.seq < next) problems.push(problem);
  const filteredRecords = mapped.filtered.reduce((sum, { records }) => sum + records, 0);
  return { range: [from, next], messages, rows, problems, notices: mapped.notices, filteredRecords, full: next < to };
}

/** Why a message is not mapped at all. */
export function refusalOf(
  { origin, replayOf }: Message,
  { mapper, access }: Pick<Stages, "mapper" | "access">,
): Omit<Problem, "message"> | undefined {
  if (origin.unusable) return origin.unusable;
  // Today's topic rules decide about a replay, so that correcting them lets it through.
  if (origin.forbidden && (replayOf === undefined || !access.mayPublish(origin, origin.topic))) return FORBIDDEN;
  return mapper.stores(origin.topic, origin.topicHash) ? undefined : NOT_STORED;
}
