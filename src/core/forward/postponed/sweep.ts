import type { WriteResult } from "../../iotdb/contract.ts";
import type { Problem } from "../../model/problem.ts";
import { type Row, targetOf } from "../../model/row.ts";
import { addRejects, type JobParts } from "../deliver.ts";
import type { ForwardContext } from "../options.ts";
import { NO_MESSAGE } from "../row-records.ts";
import type { Sender } from "../sender.ts";
import type { PostponedMessage, StuckTarget } from "./messages.ts";

/** When this many messages of a target fail one after another, its remaining ones are rejected without a try. */
const MAX_FAILURES_ALONE = 3;
/** Other messages wait during a sweep. Overdue targets that it has no time for are left to the next one. */
const MAX_MS_FAILING_ALONE = 10_000;

/** What one step has found out. It is entered in the progress only at the end of the step. */
interface Findings {
  readonly writes: WriteResult[];
  readonly problems: Problem[];
  /** The rows of each message that stay postponed. */
  readonly left: Map<PostponedMessage, Row[]>;
}

/** One pass over the postponed messages. Each row is stored, rejected, or moved to the end of the log to wait again. */
export class Sweep {
  /** Targets whose time of being stuck starts again, for example because some of their rows were stored. */
  readonly startsAfresh = new Set<string>();
  readonly #context: ForwardContext;
  readonly #parts: JobParts;
  readonly #end: number;
  readonly #wasFull: boolean;
  /** IoTDB's words for each target that has failed. Its later rows are not sent, so they keep their order. */
  readonly #failed: Map<string, string>;
  /** For each overdue target, how many of its messages in a row have failed alone. */
  readonly #overdue: Map<string, number>;
  #queuedAhead: number;
  #msFailingAlone = 0;

  constructor(
    context: ForwardContext,
    parts: JobParts,
    failed: readonly StuckTarget[],
    overdue: readonly StuckTarget[],
  ) {
    const { postponed } = parts.progress;
    this.#context = context;
    this.#parts = parts;
    this.#end = postponed.log.end;
    this.#wasFull = postponed.isFull;
    this.#queuedAhead = postponed.queued;
    this.#failed = new Map(failed.map(({ target, reason }) => [target, reason]));
    this.#overdue = new Map(overdue.map(({ target }) => [target, 0]));
  }

  get isDone(): boolean {
    return this.#parts.progress.postponed.log.start >= this.#end;
  }

  async step(sender: Sender): Promise<void> {
    const { postponed, tail, removedRejects } = this.#parts.progress;
    const { precision } = sender.server;
    const page = await postponed.read([postponed.log.start, this.#end], sender.batchBytes, precision);
    // After a crash, a message can be here again although it became a reject, which an operator has taken out.
    const messages = page.messages.map((one) =>
      one.isQueued && removedRejects.has(one.message.seq) ? { ...one, rows: [] } : one,
    );

    const hasFailed = ({ shape }: Row): boolean => this.#failed.has(targetOf(shape));
    const untried = messages.flatMap(({ rows }) => rows.filter((row) => !hasFailed(row)));
    const result = await sender.write(untried, page.next < this.#end);
    for (const [target, reason] of result.postponed) this.#failed.set(target, reason);
    for (const { shape } of result.tablets) this.startsAfresh.add(targetOf(shape));

    // An outage that has just begun must not look like the fault of an overdue target.
    if (this.#overdue.keys().some((target) => this.#failed.has(target))) {
      const check = await sender.write(tail.lastRows.pick(postponed.targets, precision), false);
      if (check.postponed.size > 0) this.#overdue.clear();
    }

    const findings: Findings = { writes: [result], problems: [...result.problems], left: new Map() };
    for (const one of messages) {
      const left: Row[] = [];
      for (const [target, rows] of Map.groupBy(one.rows.filter(hasFailed), ({ shape }) => targetOf(shape))) {
        const isFinished = this.#overdue.has(target) && (await this.#storeOrReject(sender, target, rows, findings));
        if (!isFinished) for (const row of rows) left.push(row);
      }
      findings.left.set(one, left);
    }

    const { fromTail = [], own = [] } = Object.groupBy(findings.problems, ({ message }) =>
      message === NO_MESSAGE ? "fromTail" : "own",
    );
    await addRejects(this.#parts, own);
    this.#parts.monitor.refusedAgain(fromTail);
    this.#record(findings, page.next, sender);
  }

  /** One bad message can fail all that are sent with it, so each is tried alone first. False if the rows stay. */
  async #storeOrReject(sender: Sender, target: string, rows: readonly Row[], findings: Findings): Promise<boolean> {
    const { clock } = this.#context.runtime;
    const { message } = rows[0] as Row;
    if (message === NO_MESSAGE && !this.#wasFull) {
      // Rows from the tail have no message that could become a reject, so they wait as long as there is room.
      this.startsAfresh.add(target);
      return false;
    }
    const failures = this.#overdue.get(target) ?? 0;
    if (failures < MAX_FAILURES_ALONE) {
      if (failures === 0 && this.#msFailingAlone >= MAX_MS_FAILING_ALONE) return false;
      const startedAt = clock.monotonic();
      const result = await sender.write(rows, false);
      const reason = result.postponed.get(target);
      this.#overdue.set(target, reason === undefined ? 0 : failures + 1);
      findings.writes.push(result);
      findings.problems.push(...result.problems);
      if (reason === undefined) return true;
      this.#failed.set(target, reason);
      this.#msFailingAlone += clock.monotonic() - startedAt;
    }
    const reason = `IoTDB kept failing for ${target} while it stored other rows; correct the cause, then replay. IoTDB says: ${this.#failed.get(target)}`;
    findings.problems.push({ message, cause: "server", reason });
    return true;
  }

  #record({ writes, problems, left }: Findings, next: number, { server: { precision } }: Sender): void {
    const { postponed, outcomes, tail, removedRejects } = this.#parts.progress;
    const rejected = new Set(problems.map(({ message }) => message));
    postponed.log.start = next;
    for (const [{ message, isQueued: wasQueued }, rows] of left) {
      const counts = wasQueued && this.#queuedAhead > 0;
      const isRejected = rejected.has(message) || removedRejects.has(message.seq);
      if (rows.length > 0) postponed.add({ message, rows, isQueued: counts && !isRejected }, this.#failed, precision);
      if (!counts) continue;
      this.#queuedAhead--;
      postponed.queued--;
      if (isRejected) outcomes.rejected++;
      else if (rows.length === 0) outcomes.forwarded++;
    }
    for (const write of writes) {
      const messages = new Set(write.tablets.flatMap(({ rows }) => rows.map(({ message }) => message)));
      tail.add(write, messages.size, precision);
    }
    if (!this.isDone) return;
    // Messages that the sweep did not find were lost to damage.
    outcomes.dropped += this.#queuedAhead;
    postponed.queued -= this.#queuedAhead;
  }
}
