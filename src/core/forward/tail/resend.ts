import type { Writer } from "../../iotdb/contract.ts";
import type { JobParts } from "../deliver.ts";
import { type ForwardJob, LocalFaults, NEVER } from "../job.ts";
import type { ForwardContext } from "../options.ts";
import { NO_MESSAGE } from "../row-records.ts";
import type { Sender } from "../sender.ts";

/** Notices when IoTDB may have lost what it confirmed, and then sends the tail again. */
export class Resend implements ForwardJob {
  readonly faults: LocalFaults;
  /** The DataNodes that were down at the latest ping. */
  nodesDown: readonly string[] | undefined;
  readonly #context: ForwardContext;
  readonly #parts: JobParts;
  readonly #onPossibleLoss: () => void;
  /** Moves past a file that cannot be read, and comes back to it at the end. */
  #from = 0;

  constructor(context: ForwardContext, parts: JobParts, onPossibleLoss: () => void) {
    this.#onPossibleLoss = onPossibleLoss;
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
    } else this.#onPossibleLoss();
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
    else this.#onPossibleLoss();
  }

  dueAt(): number {
    const { tail, postponed } = this.#parts.progress;
    return tail.resend.size > 0 && !postponed.isFull ? this.faults.retryAt : NEVER;
  }

  async step(sender: Sender): Promise<void> {
    const { progress, monitor } = this.#parts;
    const { tail, postponed } = progress;
    const { precision } = sender.server;
    const [from, to] = tail.resend.runFrom(this.#from) ?? [0, 0];
    const fileEnd = tail.log.endOfSegmentAt(from);
    if (this.faults.isLasting) this.#from = fileEnd;
    const { range, rows } = await tail.read([from, Math.min(to, fileEnd)], sender.batchBytes, precision);
    const result = await sender.send(rows, range[1] < to);

    if (result.waiting.length > 0) {
      postponed.add({ message: NO_MESSAGE, rows: result.waiting, isQueued: false }, result.postponed, precision);
    }
    monitor.refusedAgain(result.problems);
    const before = tail.messagesToResend;
    tail.resend.remove(range);
    tail.noteReadBackPoints(result.readBackPoints);
    monitor.resent(before - tail.messagesToResend);
    this.faults.succeeded();
  }

  async #start(why: string): Promise<void> {
    const { progress, checkpoints } = this.#parts;
    progress.tail.startResend();
    this.#onPossibleLoss();
    this.#from = 0;
    const text = `${why}, so the last ${progress.tail.messagesToResend} confirmed messages are sent again`;
    this.#context.log.repeated("warn", "resend", text);
    // The resend removes the evidence of the loss, so the decision has to survive a crash.
    await checkpoints.now();
  }
}
