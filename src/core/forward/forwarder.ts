import { OutageError, type OutageKind, type Writer } from "../iotdb/contract.ts";
import { backoff } from "../util/backoff.ts";
import { InterruptibleSleep } from "../util/interruptible-sleep.ts";
import { Backlog } from "./backlog.ts";
import { LocalFaults, type Stages } from "./job.ts";
import type { ForwardMonitor } from "./monitor.ts";
import { OlderVersionJob } from "./older-version/job.ts";
import type { ForwardContext } from "./options.ts";
import { Pace } from "./pace.ts";
import { openParallelWriter } from "./parallel-writer.ts";
import { RetryPostponed } from "./postponed/retry.ts";
import { ForwardSession, type SessionParts } from "./session.ts";
import { Resend } from "./tail/resend.ts";

const FIRST_RETRY_MS = 200;
/** A refused connection costs a few bytes. A session costs more, and wrong passwords can lock an account. */
const MAX_RETRY_MS: Partial<Record<OutageKind, number>> = { unreachable: 4000, login: 30_000 };
const USUAL_MAX_RETRY_MS = 10_000;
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

  constructor(context: ForwardContext, stages: Stages, monitor: ForwardMonitor) {
    const parts = { ...stages, monitor };
    const resend = new Resend(context, parts);
    this.#context = context;
    this.#parts = {
      ...parts,
      pace: new Pace(context.settings.gateway_uplink_limit, context.settings),
      olderVersion: new OlderVersionJob(context, parts),
      resend,
      retryPostponed: new RetryPostponed(context, parts, () => !resend.nodesDown?.length),
      backlog: new Backlog(context, parts),
    };
    this.#sleep = new InterruptibleSleep(context.runtime.clock);
    stages.queue.onChange(() => this.#session?.wake());
    this.#running = this.#run();
  }

  async stop(): Promise<void> {
    this.#stopping = true;
    this.#sleep.interrupt();
    this.#session?.stop();
    const grace = new InterruptibleSleep(this.#context.runtime.clock);
    if (this.#session) await Promise.race([this.#running, grace.sleep(STOP_GRACE_MS)]);
    grace.interrupt();
    this.#writer?.close();
  }

  async #run(): Promise<void> {
    const { monitor } = this.#parts;
    const faults = new LocalFaults(this.#context);
    let failures = 0;
    while (!this.#stopping) {
      try {
        await this.#runSession();
      } catch (error) {
        if (this.#stopping) return;
        // Whatever went wrong, the messages are still queued. So it waits, and starts over.
        failures = monitor.isUp && error instanceof OutageError ? 1 : failures + 1;
        if (error instanceof OutageError) monitor.down(error);
        else {
          faults.failed(error);
          monitor.fault = faults.latest;
        }
        const maxMs = (error instanceof OutageError && MAX_RETRY_MS[error.kind]) || USUAL_MAX_RETRY_MS;
        await this.#sleep.sleep(backoff(failures, FIRST_RETRY_MS, maxMs, this.#context.runtime.crypto));
      }
    }
  }

  async #runSession(): Promise<void> {
    const { iotdb, access, olderVersion, resend } = this.#parts;
    const writer = await openParallelWriter(iotdb, this.#context.settings.mqtt_handler_pool_size);
    this.#writer = writer;
    try {
      for (const job of [olderVersion, resend]) if (!this.#stopping) await job.checkNewSession(writer);
      if (this.#stopping) return;
      access.linkRestored();
      this.#session = new ForwardSession(this.#context, this.#parts, writer);
      await this.#session.run();
    } finally {
      this.#session = undefined;
      writer.close();
    }
  }
}
