import { OutageError, type WriteResult, type Writer } from "../iotdb/contract.ts";
import { backoff } from "../util/backoff.ts";
import { InterruptibleSleep } from "../util/interruptible-sleep.ts";
import { type Batch, type Delivery, deliveryOf } from "./batch.ts";
import type { Hold } from "./holds.ts";
import { loadBatch } from "./load-batch.ts";
import type { LossWatch } from "./loss-watch.ts";
import type { ForwardMonitor } from "./monitor.ts";
import type { ForwardContext } from "./options.ts";
import type { Pace } from "./pace.ts";
import { Planner, type Turn } from "./planner.ts";
import { RetrySchedule } from "./retry-schedule.ts";
import { settleFirstSend, settleResend, settleRetry } from "./settle.ts";
import type { Stages } from "./stages.ts";

/** Finds a half-open link, or a fallen DataNode, when no message would. */
const PING_MS = 15_000;
/** A device that failed last time is tried with little, to spare the uplink. */
const PROBE_BYTES = 2048;
/** This many writes in a row that were all put off mean that the server is in trouble, not one device. */
const STALLS_TO_OUTAGE = 3;
const NOTHING_WRITTEN: WriteResult = {
  problems: [],
  postponed: new Map(),
  rows: 0,
  points: 0,
  bytes: 0,
  readBackPoints: [],
  tablets: [],
};

/** What outlives a session. */
export interface Forwarding extends Stages {
  readonly pace: Pace;
  readonly monitor: ForwardMonitor;
  readonly lossWatch: LossWatch;
}

interface PlannedBatch {
  readonly kind: Turn["kind"];
  readonly batch: Batch;
}

/** Forwards the queue over one connection, until that fails or is told to stop. */
export class Session {
  readonly #context: ForwardContext;
  readonly #parts: Forwarding;
  readonly #writer: Writer;
  readonly #alarm: InterruptibleSleep;
  readonly #retries: RetrySchedule;
  #planner: Planner;
  #ahead: Promise<PlannedBatch | undefined> | undefined;
  #stalls = 0;
  #idle = false;
  #lost = false;
  #stopping = false;

  constructor(context: ForwardContext, parts: Forwarding, writer: Writer) {
    this.#context = context;
    this.#parts = parts;
    this.#writer = writer;
    this.#alarm = new InterruptibleSleep(context.runtime.clock);
    this.#retries = new RetrySchedule(context.runtime, parts.progress.holds);
    this.#planner = this.#plan();
    writer.onLost(() => {
      this.#lost = true;
      this.#alarm.interrupt();
    });
  }

  async run(): Promise<void> {
    const { clock } = this.#context.runtime;
    const { pace, lossWatch } = this.#parts;
    let pingAt = clock.monotonic() + PING_MS;
    while (!this.#stopping) {
      if (this.#lost) throw new OutageError("unreachable", `the connection to ${this.#writer.server.url} closed`);
      const now = clock.monotonic();
      if (now >= pingAt) {
        if (await lossWatch.checkCluster(this.#writer)) await this.#replan();
        pingAt = now + PING_MS;
      } else if (now < pace.nextWriteAt) await this.#alarm.sleep(Math.min(pace.nextWriteAt, pingAt) - now);
      else if (this.#hasWork()) await this.#work();
      else await this.#rest(Math.min(this.#retries.nextDueAt(), pingAt) - now);
    }
  }

  /** There are new messages. */
  wake(): void {
    if (this.#idle) this.#alarm.interrupt();
  }

  /** Ends after the write that is under way. */
  stop(): void {
    this.#stopping = true;
    this.#alarm.interrupt();
  }

  #hasWork(): boolean {
    return Boolean(this.#ahead ?? this.#planner.next(this.#parts.queue.end)) || this.#retries.due().length > 0;
  }

  async #rest(milliseconds: number): Promise<void> {
    if (this.#stalls === 0) this.#parts.monitor.up(this.#writer.server);
    this.#idle = true;
    await this.#alarm.sleep(milliseconds);
    this.#idle = false;
  }

  async #work(): Promise<void> {
    const planned = await (this.#ahead ?? this.#loadNext());
    this.#ahead = undefined;
    if (planned) await this.#send(planned);
    const due = this.#retries.due();
    if (due.length > 0 && !this.#stopping) await this.#retry(new Set(due));
    const { checkpoints, queue } = this.#parts;
    const { blocked, backlogBytes, maxBytes } = queue.stats();
    // StateSpace comes back at a checkpoint, so a queue that is short of it cannot wait for the next.
    if (blocked || backlogBytes > maxBytes / 2) await checkpoints.now();
    else checkpoints.soon();
  }

  async #loadNext(): Promise<PlannedBatch | undefined> {
    const turn = this.#planner.next(this.#parts.queue.end);
    if (!turn) return undefined;
    const { precision } = this.#writer.server;
    const batch = await loadBatch(this.#context.runtime.clock, this.#parts, {
      range: turn.range,
      maxBytes: this.#parts.pace.batchBytes,
      precision,
    });
    this.#planner.take(turn, batch.range[1]);
    return { kind: turn.kind, batch };
  }

  async #send({ kind, batch }: PlannedBatch): Promise<void> {
    const { progress, rejects, monitor } = this.#parts;
    const writing = this.#write(batch);
    if (batch.full) {
      // The next batch is formatted while IoTDB works on this one. Its failure is met when it is awaited.
      this.#ahead = this.#loadNext();
      this.#ahead.catch(() => undefined);
    }
    const delivery = await writing;
    const problems = delivery.problems.filter(
      ({ message }) => kind !== "resend" || !progress.tail.wasRejected(message.seq),
    );
    if (problems.length > 0) await rejects.add(problems);
    if (kind === "resend") {
      settleResend(progress, delivery);
      monitor.resent(batch.messages.length);
    } else settleFirstSend(progress, delivery);
    this.#judgeServer(delivery);
  }

  async #retry(due: ReadonlySet<Hold>): Promise<void> {
    const { progress, rejects, pace } = this.#parts;
    const oldest = [...due].reduce((a, b) => (b.from < a.from ? b : a));
    const batch = await loadBatch(this.#context.runtime.clock, this.#parts, {
      range: [oldest.from, oldest.to],
      maxBytes: this.#retries.isFailing(oldest) ? Math.min(PROBE_BYTES, pace.batchBytes) : pace.batchBytes,
      precision: this.#writer.server.precision,
      only: (message) => progress.holds.on(message).some((hold) => due.has(hold)),
    });
    const delivery = await this.#write(batch);
    if (delivery.problems.length > 0) await rejects.add(delivery.problems);
    const reached = [...due].filter((hold) => hold.from < batch.range[1]);
    const stuck = settleRetry(progress, new Set(reached), delivery);
    for (const hold of reached) this.#retries.tried(hold, stuck.has(hold));
    if (delivery.result.rows > 0) this.#judgeServer(delivery);
  }

  async #write(batch: Batch): Promise<Delivery> {
    const { clock } = this.#context.runtime;
    const { pace, monitor } = this.#parts;
    const startedAt = clock.monotonic();
    try {
      const result = batch.rows.length > 0 ? await this.#writer.write(batch.rows) : NOTHING_WRITTEN;
      const endedAt = clock.monotonic();
      const delivery = deliveryOf(batch, result);
      pace.wrote(startedAt, endedAt, result.bytes, batch.full);
      monitor.delivered(delivery, (endedAt - startedAt) / 1000);
      return delivery;
    } catch (error) {
      pace.failed();
      throw error;
    }
  }

  /** While IoTDB puts everything off, slows down, so that the backlog is not sent over the uplink for nothing. */
  #judgeServer({ result, batch }: Delivery): void {
    const { clock, crypto } = this.#context.runtime;
    const { monitor, pace } = this.#parts;
    const [reason] = result.postponed.values();
    if (reason === undefined || result.rows > 0) {
      this.#stalls = 0;
      monitor.up(this.#writer.server);
      return;
    }
    if (++this.#stalls >= STALLS_TO_OUTAGE) monitor.down(new OutageError("server", reason));
    if (batch.full) pace.waitUntil(clock.monotonic() + backoff(this.#stalls, 100, 2000, crypto));
  }

  #plan(): Planner {
    return new Planner(this.#parts.progress, this.#context.settings.gateway_replay_order, this.#parts.queue.end);
  }

  async #replan(): Promise<void> {
    await this.#ahead;
    this.#ahead = undefined;
    this.#planner = this.#plan();
  }
}
