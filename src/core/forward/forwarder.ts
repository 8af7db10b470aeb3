import { OutageError, type OutageKind, type Writer } from "../iotdb/contract.ts";
import { backoff } from "../util/backoff.ts";
import { errorText } from "../util/errors.ts";
import { InterruptibleSleep } from "../util/interruptible-sleep.ts";
import { LossWatch } from "./loss-watch.ts";
import type { ForwardMonitor } from "./monitor.ts";
import type { ForwardContext } from "./options.ts";
import { Pace } from "./pace.ts";
import { openParallelWriter } from "./parallel-writer.ts";
import { type Forwarding, Session } from "./session.ts";
import type { Stages } from "./stages.ts";

const FIRST_RETRY_MS = 200;
/** A refused connection costs a few bytes. A session costs more, and wrong passwords can lock an account. */
const LONGEST_RETRY_MS: Partial<Record<OutageKind, number>> = { unreachable: 4000, login: 30_000 };
const USUAL_LONGEST_RETRY_MS = 10_000;
/** A write that takes longer is abandoned, and done again at the next start. */
const STOP_GRACE_MS = 2000;

/** Pulls the queue into IoTDB at IoTDB's pace, one session after another, for as long as it takes. */
export class Forwarder {
  readonly #context: ForwardContext;
  readonly #parts: Forwarding;
  readonly #alarm: InterruptibleSleep;
  readonly #running: Promise<void>;
  #writer: Writer | undefined;
  #session: Session | undefined;
  #stopping = false;

  constructor(context: ForwardContext, stages: Stages, monitor: ForwardMonitor) {
    this.#context = context;
    const pace = new Pace(context.settings.gateway_uplink_limit);
    this.#parts = { ...stages, monitor, pace, lossWatch: new LossWatch(context, stages) };
    this.#alarm = new InterruptibleSleep(context.runtime.clock);
    stages.queue.onChange(() => this.#session?.wake());
    this.#running = this.#run();
  }

  async stop(): Promise<void> {
    this.#stopping = true;
    this.#alarm.interrupt();
    this.#session?.stop();
    const grace = new InterruptibleSleep(this.#context.runtime.clock);
    if (this.#session) await Promise.race([this.#running, grace.sleep(STOP_GRACE_MS)]);
    grace.interrupt();
    this.#writer?.close();
  }

  async #run(): Promise<void> {
    const { monitor } = this.#parts;
    let failures = 0;
    while (!this.#stopping) {
      try {
        await this.#runSession();
      } catch (error) {
        if (this.#stopping) return;
        // Whatever went wrong, our own disk included, the messages are still queued: wait, and start over.
        const outage = error instanceof OutageError ? error : new OutageError("server", errorText(error));
        failures = monitor.isUp ? 1 : failures + 1;
        monitor.down(outage);
        const longest = LONGEST_RETRY_MS[outage.kind] ?? USUAL_LONGEST_RETRY_MS;
        await this.#alarm.sleep(backoff(failures, FIRST_RETRY_MS, longest, this.#context.runtime.crypto));
      }
    }
  }

  async #runSession(): Promise<void> {
    const { iotdb, access, lossWatch } = this.#parts;
    const writer = await openParallelWriter(iotdb, this.#context.settings.mqtt_handler_pool_size);
    this.#writer = writer;
    try {
      if (!this.#stopping) await lossWatch.checkNewSession(writer);
      if (this.#stopping) return;
      access.linkRestored();
      this.#session = new Session(this.#context, this.#parts, writer);
      await this.#session.run();
    } finally {
      this.#session = undefined;
      writer.close();
    }
  }
}
