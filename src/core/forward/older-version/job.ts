/**
 * Finishes what version 0.1 left in a data folder. Its tail has only messages, and today's routes or mapping may
 * give them other rows than were first written. So it is used only if IoTDB has really lost points, and only for
 * devices whose last point comes out the same today. The other messages become rejects, for the operator to decide.
 */
import type { ReadBackPoint, Writer } from "../../iotdb/contract.ts";
import type { Message } from "../../model/message.ts";
import type { Problem } from "../../model/problem.ts";
import { type Row, targetOf } from "../../model/row.ts";
import { type Range, RangeSet } from "../../util/range-set.ts";
import { addRejects, type JobParts, recordBatch, writeBatch } from "../deliver.ts";
import { type ForwardJob, LocalFaults, NEVER } from "../job.ts";
import { type Batch, mapRange } from "../map-range.ts";
import type { ForwardContext } from "../options.ts";
import type { Sender } from "../sender.ts";
import { isIn, type OlderPostponedRange, type OlderTail, type OlderWork } from "./saved.ts";

const UNSURE =
  "IoTDB lost some of the last rows that the previous version of mqtt-iotdb wrote, and today's rules may store " +
  "this message differently; replay it if it is missing in IoTDB, or else drop it";

export class OlderVersionJob implements ForwardJob {
  readonly faults: LocalFaults;
  readonly #context: ForwardContext;
  readonly #parts: JobParts;
  #checkedUpTo = 0;

  constructor(context: ForwardContext, parts: JobParts) {
    this.#context = context;
    this.#parts = parts;
    this.faults = new LocalFaults(context);
  }

  /** Must come before the newer tail's check, which replaces the saved session. */
  async checkNewSession(writer: Writer): Promise<void> {
    const { progress, checkpoints } = this.#parts;
    const tail = progress.olderWork?.tail;
    if (tail?.state !== "kept") return;
    if (await writer.canReadBack(tail.points)) {
      // Points that have survived a restart are on IoTDB's disk.
      if (progress.tail.showsRestart(writer.server)) this.#update({ tail: undefined });
      return;
    }
    this.#update({ tail: { ...tail, state: "checking" } });
    const text = `The last rows cannot be read back from IoTDB, so the last ${progress.toResend} confirmed messages are sent again`;
    this.#context.log.warn(`${text}. Those that today's rules may store differently become rejects`);
    await checkpoints.now();
  }

  dueAt(): number {
    const { olderWork, tail, postponed } = this.#parts.progress;
    if (!olderWork || postponed.isFull) return NEVER;
    const isLost = olderWork.tail !== undefined && olderWork.tail.state !== "kept";
    return isLost || olderWork.postponed.length > 0 || tail.isFilled ? this.faults.retryAt : NEVER;
  }

  async step(sender: Sender): Promise<void> {
    const { tail, postponed } = this.#parts.progress.olderWork as OlderWork;
    if (tail?.state === "checking") await this.#check(sender, tail);
    else if (tail?.state === "resending") await this.#resend(sender, tail);
    else if (postponed[0]) await this.#sendPostponed(sender, postponed[0], postponed.slice(1));
    // A whole tail of newer rows has followed it, so IoTDB has it on disk.
    else this.#update({ tail: undefined });
    this.faults.succeeded();
  }

  async #check(sender: Sender, tail: OlderTail): Promise<void> {
    const range = tail.ranges.find(([, to]) => to > this.#checkedUpTo);
    if (!range) return this.#update({ tail: { ...tail, state: "resending" } });
    const batch = await this.#load(sender, [Math.max(range[0], this.#checkedUpTo), range[1]]);
    const rowsByTarget = Map.groupBy(batch.rows, ({ shape }) => targetOf(shape));
    const found = tail.points.filter((point) => hasPoint(rowsByTarget.get(point.target) ?? [], point));
    const unchanged = [...new Set([...tail.unchanged, ...found.map(({ target }) => target)])];
    this.#checkedUpTo = batch.range[1];
    this.#update({ tail: { ...tail, unchanged } });
  }

  async #resend(sender: Sender, tail: OlderTail): Promise<void> {
    const [ranges, wereRejected] = [new RangeSet(tail.ranges), new RangeSet(tail.rejected)];
    const wasConfirmed = (message: Message): boolean =>
      !wereRejected.has(message.seq) && !tail.postponed.some((range) => isIn(range, message));
    const loaded = await this.#load(sender, ranges.ranges[0] ?? [0, 0], wasConfirmed);
    const unsure = new Set(loaded.problems.map(({ message }) => message));
    for (const { message, shape } of loaded.rows) if (!tail.unchanged.includes(targetOf(shape))) unsure.add(message);
    const problems = [...unsure].map((message): Problem => ({ message, cause: "server", reason: UNSURE }));
    const batch = { ...loaded, rows: loaded.rows.filter(({ message }) => !unsure.has(message)), problems };

    const result = await writeBatch(this.#parts, sender, batch);
    await addRejects(this.#parts, [...problems, ...result.problems]);
    recordBatch(this.#parts, sender, batch, result, () => false);
    this.#parts.monitor.resent(batch.messages.length - unsure.size);
    ranges.remove(batch.range);
    this.#update({ tail: ranges.size > 0 ? { ...tail, ranges: ranges.ranges } : undefined });
  }

  async #sendPostponed(sender: Sender, first: OlderPostponedRange, others: OlderPostponedRange[]): Promise<void> {
    const { publisher, to } = first;
    const batch = await this.#load(sender, [first.from, to], (message) => isIn(first, message));

    const result = await writeBatch(this.#parts, sender, batch);
    await addRejects(this.#parts, [...batch.problems, ...result.problems]);
    let { count } = first;
    recordBatch(this.#parts, sender, batch, result, () => count > 0 && count-- > 0);
    const [, from] = batch.range;
    if (from >= to) this.#parts.progress.outcomes.dropped += count;
    this.#update({ postponed: from < to ? [{ publisher, from, to, count }, ...others] : others });
  }

  #load(sender: Sender, range: Range, only = (_message: Message) => true): Promise<Batch> {
    const request = { range, only, maxBytes: sender.batchBytes, precision: sender.server.precision };
    return mapRange(this.#context.runtime.clock, this.#parts, request);
  }

  #update(change: Partial<OlderWork>): void {
    const { progress } = this.#parts;
    const work = { ...(progress.olderWork as OlderWork), ...change };
    progress.olderWork = work.tail || work.postponed.length > 0 ? work : undefined;
  }
}

/** Version 0.1 saved a point as JSON. It left out a long value, and rounded a FLOAT. */
function hasPoint(rows: readonly Row[], { point }: ReadBackPoint): boolean {
  const { name, time, value } = JSON.parse(point) as { name: string; time: string; value?: string | number };
  return rows.some(({ shape, values, time: rowTime }) => {
    const today = String(rowTime) === time ? (values[shape.names.indexOf(name)] ?? null) : null;
    if (today === null) return false;
    return (
      value === undefined ||
      String(today) === String(value) ||
      [Number, Math.fround].some((read) => read(Number(today)) === value)
    );
  });
}
