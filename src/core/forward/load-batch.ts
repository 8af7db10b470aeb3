import type { Message } from "../model/message.ts";
import type { Precision } from "../model/row.ts";
import type { Clock } from "../ports.ts";
import type { Range } from "../util/range-set.ts";
import { yieldToIo } from "../util/yield.ts";
import type { Batch } from "./batch.ts";
import type { Stages } from "./stages.ts";

/** Tiny payloads would otherwise make a batch of very many messages. */
const MAX_MESSAGES = 10_000;

export interface BatchRequest {
  readonly range: Range;
  readonly maxBytes: number;
  readonly precision: Precision;
  readonly only?: (message: Message) => boolean;
}

/** Reads the start of a range, and turns it into the rows that its publishers may write. */
export async function loadBatch(
  clock: Clock,
  { queue, mapper, access }: Stages,
  request: BatchRequest,
): Promise<Batch> {
  // A replay is judged by today's rules, so that mending them lets it through.
  const isForbidden = ({ source, replayOf }: Message): boolean =>
    source.forbidden && (replayOf === undefined || !access.mayPublish(source, source.topic));
  const [from, to] = request.range;
  const page = await queue.read(from, Math.min(to, Math.max(from, queue.start) + MAX_MESSAGES), request.maxBytes);
  const wanted = request.only ? page.messages.filter(request.only) : page.messages;
  const forbidden = new Set(wanted.filter(isForbidden));
  const allowed = forbidden.size > 0 ? wanted.filter((message) => !forbidden.has(message)) : wanted;
  const mapped = await mapper.map(allowed, request.precision, () => yieldToIo(clock));
  const next = mapped.stoppedAt?.seq ?? Math.min(page.next, to);
  const messages = mapped.stoppedAt ? wanted.filter(({ seq }) => seq < next) : wanted;
  const { rows, problems } = await access.authorizeRows(mapped);
  for (const message of forbidden) {
    if (message.seq >= next) break;
    problems.push({ message, cause: "permission", reason: "gateway_acl_file does not let this client publish here" });
  }
  return { range: [from, next], messages, rows, problems, full: next < to };
}
