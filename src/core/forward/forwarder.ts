import { OutageError, type OutageKind, type Writer } from "../iotdb/contract.ts";
import { backoff } from "../util/backoff.ts";
import { InterruptibleSleep } from "../util/interruptible-sleep.ts";
import { sleep } from "../util/yield.ts";
import { Backlog } from "./backlog.ts";
import { SentPoints } from "./by-exception.ts";
import { LocalFaults, type Stages } from "./job.ts";
import type { ForwardMonitor } from "./monitor.ts";
import { OlderVersionJob } from "./older-version/job.ts";
import type { ForwardContext } from "./options.ts";
import { Pace } from "./pace.ts";
import { openParallelWriter } from "./parallel-writer.ts";
import { RetryPostponed } from "./postponed/retry.ts";
import { SendSchedule } from "./schedule.ts";
import { ForwardSession, type SessionParts } from "./session.ts";
import { Resend } from "./tail/resend.ts";

const FIRST_RETRY_MS = 200;
/** A refused connection costs a few bytes. A session costs more, and wrong passwords can lock an account. */
const MAX_RETRY_MS: Partial<Record<OutageKind, number>> = { unreachable: 4000, login: 30_000 };
const USUAL_MAX_RETRY_MS = 10_000;
/** A longer `gateway_uplink_interval` spaces the tries further apart, up to this. */
const METERED_MAX_RETRY_MS = 60_000;
/** How long a stop may take to send what was gathered. With the grace below, it is within Docker's default of 10 s. */
const LAST_SEND_MS = 7000;
const LAST_SEND_POLL_MS = 20;
/** With no connection, this is how often it looks whether a send is due. */
const IDLE_POLL_MS = 1000;
/** A write that takes longer is abandoned, and done again at the next start. */
const STOP_GRACE_MS = 2000;

/** Connects to IoTDB and runs a session, again and again. session.ts explains what a session does. */
export class Forwarder {
  readonly #context: ForwardContext;
  readonly #parts: SessionParts;
  readonly #sleep: InterruptibleSleep;
  readonly #running: Promise<void>;
  #writer: Writer | undefined;
  #session: ForwardSession | undefined;
  #stopping = false;
  #failedTries = 0;
  #connectedAt = 0;

  constructor(context: ForwardContext, stages: Stages, monitor: ForwardMonitor) {
    const parts = { ...stages, monitor };
    const sentPoints = new SentPoints(context.settings);
    const pace = new Pace(context.settings.gateway_uplink_limit, context.settings);
    const resend = new Resend(context, { ...parts, pace, sentPoints });
    const schedule = new SendSchedule(context, stages.queue);
    this.#context = context;
    this.#parts = {
      ...parts,
      pace,
      schedule,
      olderVersion: new OlderVersionJob(context, parts),
      resend,
      retryPostponed: new RetryPostponed(context, parts, () => !resend.nodesDown?.length),
      backlog: new Backlog(context, parts, schedule, sentPoints),
    };
    this.#sleep = new InterruptibleSleep(context.runtime.clock);
    stages.queue.onChange(() => {
      schedule.update();
      this.#session?.wake();
    });
    this.#running = this.#run();
  }

  /** Ends the current `gateway_uplink_interval` early. */
  sendNow(): void {
    this.#parts.schedule.release();
    this.#session?.wake();
  }

  async stop(): Promise<void> {
    await this.#sendGathered();
    this.#stopping = true;
    this.#sleep.interrupt();
    this.#session?.stop();
    const grace = new InterruptibleSleep(this.#context.runtime.clock);
    if (this.#session) await Promise.race([this.#running, grace.sleep(STOP_GRACE_MS)]);
    grace.interrupt();
    this.#writer?.close();
  }

  get #hasUnsentRelease(): boolean {
    const { released } = this.#parts.schedule;
    return released[0] < released[1] && !this.#parts.progress.passed.covers(released);
  }

  /** Gives up if IoTDB cannot be reached. The messages then stay in the queue. */
  async #sendGathered(): Promise<void> {
    const { clock } = this.#context.runtime;
    const failedTries = this.#failedTries;
    const deadline = clock.monotonic() + LAST_SEND_MS;
    this.sendNow();
    if (this.#hasUnsentRelease) this.#sleep.interrupt();
    while (this.#hasUnsentRelease && this.#failedTries === failedTries && clock.monotonic() < deadline) {
      await sleep(clock, LAST_SEND_POLL_MS);
    }
  }

  async #run(): Promise<void> {
    const { monitor } = this.#parts;
    const faults = new LocalFaults(this.#context);
    const intervalMs = this.#context.settings.gateway_uplink_interval;
    let failures = 0;
    while (!this.#stopping) {
      try {
        const end = await this.#runSession();
        if (end === "closed while idle") await this.#waitUntilNeeded(this.#connectedAt + intervalMs);
      } catch (error) {
        if (this.#stopping) return;
        this.#failedTries++;
        // Whatever went wrong, the messages are still queued. So it waits, and starts over.
        failures = monitor.isUp && error instanceof OutageError ? 1 : failures + 1;
        if (error instanceof OutageError) monitor.down(error);
        else {
          faults.failed(error);
          monitor.fault = faults.latest;
        }
        const usualMaxMs = (error instanceof OutageError && MAX_RETRY_MS[error.kind]) || USUAL_MAX_RETRY_MS;
        const maxMs = Math.max(usualMaxMs, Math.min(intervalMs, METERED_MAX_RETRY_MS));
        await this.#sleep.sleep(backoff(failures, FIRST_RETRY_MS, maxMs, this.#context.runtime.crypto));
      }
    }
  }

  /** Waits for the next send. It ends at `latest` even with nothing to send, since IoTDB may have lost the tail. */
  async #waitUntilNeeded(latest: number): Promise<void> {
    const { clock } = this.#context.runtime;
    do {
      if (this.#stopping) return;
      await this.#sleep.sleep(IDLE_POLL_MS);
      this.#parts.schedule.update();
    } while (!this.#hasUnsentRelease && clock.monotonic() < latest);
  }

  /** Between sends, servers and routers close unused connections. That is no outage, unless the next one fails too. */
  async #runSession(): Promise<"ended" | "closed while idle"> {
    const { runtime, settings } = this.#context;
    const { iotdb, access, monitor, olderVersion, resend } = this.#parts;
    const hasInterval = settings.gateway_uplink_interval > 0;
    const writer = await openParallelWriter(iotdb, settings.mqtt_handler_pool_size);
    this.#writer = writer;
    this.#connectedAt = runtime.clock.monotonic();
    try {
      for (const job of [olderVersion, resend]) if (!this.#stopping) await job.checkNewSession(writer);
      if (this.#stopping) return "ended";
      if (!hasInterval || !monitor.isUp) access.linkRestored();
      this.#session = new ForwardSession(this.#context, this.#parts, writer);
      await this.#session.run();
      return "ended";
    } catch (error) {
      const isLost = error instanceof OutageError && (error.kind === "unreachable" || error.kind === "timeout");
      if (hasInterval && isLost && this.#session?.hasBeenIdle) return "closed while idle";
      throw error;
    } finally {
      this.#session = undefined;
      writer.close();
    }
  }
}
