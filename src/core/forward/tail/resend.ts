import type { Writer } from "../../iotdb/contract.ts";
import type { SentPoints } from "../by-exception.ts";
import type { JobParts } from "../deliver.ts";
import { type ForwardJob, LocalFaults, NEVER } from "../job.ts";
import type { ForwardContext } from "../options.ts";
import type { Pace } from "../pace.ts";
import { NO_MESSAGE } from "../row-records.ts";
import type { Sender } from "../sender.ts";
import { findEndOfKeptRows, isWorthComparing } from "./kept-rows.ts";

/** For some seconds after its start, IoTDB's queries miss rows that it has, which would then be sent needlessly. */
const RECOVERY_MS = 15_000;
/** A link or a server that keeps failing during the comparison must not keep the rows from being sent. */
const MAX_COMPARISONS = 3;

interface ResendParts extends JobParts {
  readonly pace: Pace;
  readonly sentPoints: SentPoints;
}

/** Notices when IoTDB may have lost what it confirmed, and then sends the tail again. */
export class Resend implements ForwardJob {
  readonly faults: LocalFaults;
  /** The DataNodes that were down at the latest ping. */
  nodesDown: readonly string[] | undefined;
  readonly #context: ForwardContext;
  readonly #parts: ResendParts;
  #comparisonsLeft = MAX_COMPARISONS;
  /** Moves past a file that cannot be read, and comes back to it at the end. */
  #from = 0;

  constructor(context: ForwardContext, parts: ResendParts) {
    this.#context = context;
    this.#parts = parts;
    this.faults = new LocalFaults(context);
  }

  /** Must come before a session's first write, since newer points would hide the loss of older ones. */
  async checkNewSession(writer: Writer): Promise<void> {
    const { tail } = this.#parts.progress;
    const { url, sessionId } = writer.server;
    if (tail.readBackPoints.length > 0) {
      if (tail.showsRestart(writer.server)) await this.#start("IoTDB has restarted");
      else if (!(await writer.canReadBack(tail.readBackPoints))) {
        await this.#start("The last rows cannot be read back from IoTDB");
      }
    } else this.#parts.sentPoints.forget();
    tail.session = { url, sessionId };
    await this.checkCluster(writer, true);
  }

  /** A DataNode can die with rows that it had not replicated, and our session would not notice. */
  async checkCluster(writer: Writer, hasJustAnswered: boolean): Promise<void> {
    const { nodesDown } = await writer.ping(hasJustAnswered);
    const known = this.nodesDown ?? nodesDown;
    const newlyDown = nodesDown.find((node) => !known.includes(node));
    this.nodesDown = nodesDown;
    const isAtRisk = this.#parts.progress.tail.readBackPoints.length > 0;
    if (newlyDown === undefined) return;
    if (isAtRisk) await this.#start(`DataNode ${newlyDown} is down`);
    else this.#parts.sentPoints.forget();
  }

  dueAt(): number {
    const { tail, postponed } = this.#parts.progress;
    return tail.resend.size > 0 && !postponed.isFull ? this.faults.retryAt : NEVER;
  }

  async step(sender: Sender): Promise<void> {
    const { progress, monitor } = this.#parts;
    const { tail, postponed } = progress;
    const { precision } = sender.server;
    const keptEnd = await this.#compare(sender);
    const [from, to] = tail.resend.runFrom(keptEnd ?? this.#from) ?? [0, 0];
    const fileEnd = tail.log.endOfSegmentAt(from);
    if (this.faults.isLasting) this.#from = fileEnd;
    const { range, rows } = await tail.read([from, Math.min(to, fileEnd)], sender.batchBytes, precision);
    const result = await sender.send(rows, range[1] < to);

    if (result.waiting.length > 0) {
      postponed.add({ message: NO_MESSAGE, rows: result.waiting, isQueued: false }, result.postponed, precision);
    }
    monitor.refusedAgain(result.problems);
    this.#comparisonsLeft = 0;
    if (keptEnd !== undefined) {
      // IoTDB may have the kept rows only in memory. Without points to read back, a loss of them would go unnoticed.
      if (result.readBackPoints.length === 0) return;
      tail.resend.remove([0, keptEnd]);
      this.#context.log.info(
        `IoTDB has the start of the tail, so only ${tail.messagesToResend} messages are sent again`,
      );
    }
    const before = tail.messagesToResend;
    tail.resend.remove(range);
    tail.noteReadBackPoints(result.readBackPoints);
    monitor.resent(before - tail.messagesToResend);
    this.faults.succeeded();
  }

  /** Only before the first row is sent again. A restart of the gateway until then makes it compare anew. */
  get #willCompare(): boolean {
    const { tail } = this.#parts.progress;
    return this.#comparisonsLeft > 0 && tail.readBackPoints.length === 0 && isWorthComparing(this.#context, tail);
  }

  /** The position before which IoTDB has all rows. Undefined if the whole rest of the resend must be sent. */
  async #compare(sender: Sender): Promise<number | undefined> {
    if (!this.#willCompare) return undefined;
    const { tail } = this.#parts.progress;
    this.#comparisonsLeft--;
    const end = await findEndOfKeptRows(this.#context, tail, sender);
    if (end > tail.resend.first) return end;
    this.#comparisonsLeft = 0;
    this.#context.log.info("The comparison does not show that IoTDB has any part of the tail, so all is sent again");
    return undefined;
  }

  async #start(why: string): Promise<void> {
    const { progress, checkpoints, pace } = this.#parts;
    progress.tail.startResend();
    this.#parts.sentPoints.forget();
    this.#from = 0;
    this.#comparisonsLeft = MAX_COMPARISONS;
    if (this.#willCompare) pace.waitUntil(this.#context.runtime.clock.monotonic() + RECOVERY_MS);
    const action = this.#willCompare ? "are compared with it, and sent again as far as needed" : "are sent again";
    const text = `${why}, so the last ${progress.tail.messagesToResend} confirmed messages ${action}`;
    this.#context.log.repeated("warn", "resend", text);
    // After the first rows are sent again, the loss can no longer be detected. So the decision is saved first.
    await checkpoints.now();
  }
}
