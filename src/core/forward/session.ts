/**
 * A session forwards over one connection. It runs one step of the most urgent job at a time:
 *
 *   1. older-version/job.ts  what a folder from version 0.1 still has to send
 *   2. tail/resend.ts        the tail, after IoTDB may have lost it
 *   3. postponed/retry.ts    the rows of devices that IoTDB could not take
 *   4. skipped-ranges.ts     ranges of the queue that have to be tried again
 *   5. backlog.ts            the queue itself
 *
 * With `gateway_uplink_interval`, schedule.ts decides when the new messages of the queue may be sent.
 *
 * A batch is read, mapped to rows, and written. If IoTDB refuses any of its packed rows (see packed-batch.ts), its range
 * is sent again without packing. It can then fail in four ways:
 *
 *   - The data is bad. Those messages become rejects, and the rest of the batch is stored.
 *   - IoTDB fails some devices. Their messages move to the postponed messages, and the queue goes on. They are
 *     stored when the device works again, or become rejects if it keeps failing while other devices work.
 *   - IoTDB takes nothing (an OutageError). The progress is unchanged, and the session ends. The forwarder
 *     connects again, and the batch is read again.
 *   - The disk fails, or the code throws. The job is tried again with a growing delay. If it keeps failing, the
 *     other jobs go on without it. For the queue, only the failing range is skipped.
 *
 * A checkpoint saves the progress every few seconds, and only then may the queue delete what it covers.
 */
import { OutageError, type Writer } from "../iotdb/contract.ts";
import { InterruptibleSleep } from "../util/interruptible-sleep.ts";
import type { Backlog } from "./backlog.ts";
import { type ForwardJob, NEVER, type Stages } from "./job.ts";
import type { ForwardMonitor } from "./monitor.ts";
import type { OlderVersionJob } from "./older-version/job.ts";
import type { ForwardContext } from "./options.ts";
import type { Pace } from "./pace.ts";
import type { RetryPostponed } from "./postponed/retry.ts";
import type { SendSchedule } from "./schedule.ts";
import { Sender } from "./sender.ts";
import type { Resend } from "./tail/resend.ts";

/** A ping finds a half-open connection, or a DataNode that is down, when no message would. An interval may be longer. */
const PING_MS = 15_000;
const JUST_ANSWERED_MS = 1000;
/** With fewer failed batches than this, the fault is taken to lie with their devices. */
const STALLS_FOR_OUTAGE = 3;

/** What outlives a session. */
export interface SessionParts extends Stages {
  readonly pace: Pace;
  readonly schedule: SendSchedule;
  readonly monitor: ForwardMonitor;
  readonly olderVersion: OlderVersionJob;
  readonly resend: Resend;
  readonly retryPostponed: RetryPostponed;
  readonly backlog: Backlog;
}

export class ForwardSession {
  /** It has waited for work, and IoTDB has not answered since. A router may have closed the unused connection. */
  hasBeenIdle = false;
  readonly #context: ForwardContext;
  readonly #parts: SessionParts;
  readonly #writer: Writer;
  readonly #sender: Sender;
  /** The most urgent first. */
  readonly #jobs: readonly ForwardJob[];
  readonly #sleep: InterruptibleSleep;
  #state: "working" | "idle" | "lost" | "stopping" = "working";
  #previousJob: ForwardJob | undefined;

  constructor(context: ForwardContext, parts: SessionParts, writer: Writer) {
    const { pace, monitor, olderVersion, resend, retryPostponed, backlog } = parts;
    this.#context = context;
    this.#parts = parts;
    this.#writer = writer;
    this.#sender = new Sender(context.runtime, { pace, monitor, stuckTargets: () => retryPostponed.targets }, writer);
    this.#jobs = [olderVersion, resend, retryPostponed, backlog.skipped, backlog];
    this.#sleep = new InterruptibleSleep(context.runtime.clock);
    backlog.startSession();
    writer.onLost(() => this.#end("lost"));
  }

  /** Returns when it is stopped, or needs a new connection. Throws OutageError. */
  async run(): Promise<void> {
    const { clock } = this.#context.runtime;
    const { pace, schedule, resend } = this.#parts;
    const pingMs = Math.max(PING_MS, this.#context.settings.gateway_uplink_interval);
    let pingAt = clock.monotonic() + pingMs;
    while (this.#state === "working" && !this.#sender.isBroken) {
      const now = clock.monotonic();
      schedule.update();
      this.#endGatheringIfEnough();
      // A send that is coming will test the connection, so the ping waits for it.
      const nextPingAt = this.hasBeenIdle && (schedule.isGathering || this.#isSendDue()) ? NEVER : pingAt;
      if (now >= nextPingAt) {
        await resend.checkCluster(this.#writer, now - this.#sender.answeredAt < JUST_ANSWERED_MS);
        this.hasBeenIdle = false;
        pingAt = now + pingMs;
      } else if (now < pace.nextWriteAt) await this.#sleep.sleep(Math.min(pace.nextWriteAt, nextPingAt) - now);
      else {
        const { job, dueAt } = this.#nextJob(now);
        if (job) await this.#step(job);
        else await this.#idle(Math.min(dueAt, nextPingAt, schedule.updateAt) - now);
      }
    }
    if (this.#state === "lost") {
      throw new OutageError("unreachable", `the connection to ${this.#writer.server.url} closed`);
    }
  }

  /** Tells it that the queue has new messages. */
  wake(): void {
    this.#parts.pace.noteArrival(this.#context.runtime.clock.monotonic());
    if (!this.#hasEnded) this.#parts.backlog.loadNewMessages(this.#sender);
    if (this.#endGatheringIfEnough() || this.#state === "idle") this.#sleep.interrupt();
  }

  /** Ends it after the step that is under way. */
  stop(): void {
    this.#end("stopping");
  }

  get #hasEnded(): boolean {
    return this.#state === "lost" || this.#state === "stopping";
  }

  #end(state: "lost" | "stopping"): void {
    if (this.#state !== "stopping") this.#state = state;
    this.#sleep.interrupt();
  }

  #endGatheringIfEnough(): boolean {
    const { pace, queue, progress, backlog } = this.#parts;
    return pace.noteWaiting(backlog.isNextBatchFull ? Number.POSITIVE_INFINITY : queue.end - progress.passed.end);
  }

  #isSendDue(): boolean {
    return this.#context.settings.gateway_uplink_interval > 0 && this.#parts.backlog.dueAt() !== NEVER;
  }

  /** The job to run now. If there is none, `dueAt` says when there will be one. */
  #nextJob(now: number): { job?: ForwardJob; dueAt: number } {
    const { resend, backlog } = this.#parts;
    // Under `live_first`, new messages alternate with the batches of a resend too.
    if (this.#previousJob === resend && backlog.preferLiveMessages()) return { job: backlog, dueAt: now };
    let earliest = NEVER;
    for (const job of this.#jobs) {
      const dueAt = job.dueAt();
      if (dueAt <= now) return { job, dueAt };
      earliest = Math.min(earliest, dueAt);
      if (dueAt !== NEVER && job.faults.isBrief) break;
    }
    return { dueAt: earliest };
  }

  async #step(job: ForwardJob): Promise<void> {
    this.#previousJob = job;
    try {
      await job.step(this.#sender);
    } catch (error) {
      if (error instanceof OutageError || this.#state === "stopping") throw error;
      job.faults.failed(error);
    }
    this.hasBeenIdle = false;
    this.#reportState();
    await this.#parts.checkpoints.afterWork();
  }

  async #idle(milliseconds: number): Promise<void> {
    this.#reportState();
    this.hasBeenIdle = true;
    this.#state = "idle";
    await this.#sleep.sleep(milliseconds);
    if (this.#state === "idle") this.#state = "working";
  }

  #reportState(): void {
    const { monitor, retryPostponed, backlog } = this.#parts;
    const failing = this.#jobs.find((job) => job !== backlog && job.faults.latest && job.dueAt() !== NEVER);
    monitor.fault = failing?.faults.latest;
    const reason = this.#sender.stalls >= STALLS_FOR_OUTAGE ? retryPostponed.whyAllFail() : undefined;
    if (reason === undefined) monitor.up(this.#writer.server);
    else monitor.down(new OutageError("server", reason));
  }
}
