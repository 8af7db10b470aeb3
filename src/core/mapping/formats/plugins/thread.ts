import type { Message } from "../../../model/message.ts";
import type { Precision } from "../../../model/row.ts";
import type { Cancel, ModuleThread } from "../../../ports.ts";
import { errorText } from "../../../util/errors.ts";
import { TaskQueue } from "../../../util/task-queue.ts";
import type { PluginContext } from "./options.ts";
import { type Answer, type Batch, DESCRIBE, type Description, NOT_STARTED, type Outcome } from "./protocol.ts";
import type { Suspects } from "./suspects.ts";

const LOAD_TIMEOUT = 10_000;

/** Time is counted in looks at the thread, so that a stall of the whole process is not held against a message. */
const LOOKS_PER_TIMEOUT = 10;

function batchOf(messages: readonly Message[], precision: Precision, timeout: number): Batch {
  const sizes = messages.map(({ payload }) => payload.length);
  const payloads = new Uint8Array(sizes.reduce((total, size) => total + size, 0));
  let end = 0;
  const contexts = messages.map(({ source: { topic, clientId, username }, payload, qos, receivedAt }) => {
    payloads.set(payload, end);
    end += payload.length;
    return { topic, clientId, username, qos, receivedAt, precision };
  });
  return {
    payloads,
    sizes,
    contexts,
    progress: new Int32Array(new SharedArrayBuffer(4)).fill(NOT_STARTED),
    abandonedAfter: 2 * timeout,
  };
}

/** One thread of a plug-in. It starts when first needed, and is replaced when it hangs or dies. */
export class PluginThread {
  /** Calls that are running or waiting. */
  load = 0;
  readonly #context: PluginContext;
  readonly #path: string;
  readonly #suspects: Suspects;
  readonly #calls = new TaskQueue();
  #thread: ModuleThread | undefined;
  #closed = false;

  constructor(context: PluginContext, path: string, suspects: Suspects) {
    this.#context = context;
    this.#path = path;
    this.#suspects = suspects;
  }

  async start(): Promise<Description> {
    const { modules, clock } = this.#context.runtime;
    const thread = modules.spawn(this.#path);
    this.#thread = thread;
    let late: string | undefined;
    const cancel = clock.after(LOAD_TIMEOUT, () => {
      late = `it was still loading after ${LOAD_TIMEOUT / 1000} s`;
      thread.terminate();
    });
    const description = await (thread.call(DESCRIBE) as Promise<Description>)
      .catch((error): Description => ({ failure: late ?? errorText(error) }))
      .finally(cancel);
    if (description.failure !== undefined) this.#discard();
    return description;
  }

  /** One outcome for each message. Rejects only after `close`, when no message is to blame. */
  format(messages: readonly Message[], precision: Precision): Promise<Outcome[]> {
    this.load++;
    return this.#calls.run(() => this.#format(messages, precision)).finally(() => this.load--);
  }

  close(): void {
    this.#closed = true;
    this.#discard();
  }

  async #format(messages: readonly Message[], precision: Precision): Promise<Outcome[]> {
    const outcomes: Outcome[] = [];
    while (outcomes.length < messages.length) {
      const rest = messages.slice(outcomes.length);
      const isNew = !this.#thread;
      const description = isNew && !this.#closed ? await this.start() : undefined;
      this.#checkOpen();
      if (!this.#thread) {
        const faults = [`could not be loaded again: ${description?.failure}`];
        return [...outcomes, ...rest.map(() => ({ rows: [], faults }))];
      }
      const result = await this.#attempt(this.#thread, rest, precision);
      this.#checkOpen();
      if (Array.isArray(result)) return [...outcomes, ...result];
      // An old thread that never began had died between batches.
      if (result.at === NOT_STARTED && !isNew) continue;
      // The results of the messages before the culprit went with the thread.
      outcomes.push(...(await this.#format(rest.slice(0, Math.max(0, result.at)), precision)));
      outcomes.push({ rows: [], faults: [result.fault] });
    }
    return outcomes;
  }

  async #attempt(
    thread: ModuleThread,
    messages: readonly Message[],
    precision: Precision,
  ): Promise<Outcome[] | { at: number; fault: string }> {
    const batch = batchOf(messages, precision, this.#context.settings.gateway_plugin_timeout);
    let hang: string | undefined;
    const stopWatching = this.#watch(batch, messages, (milliseconds) => {
      hang = `did not return within ${milliseconds} ms (gateway_plugin_timeout)`;
      this.#discard();
    });
    try {
      const { outcomes, strayError } = (await thread.call(batch)) as Answer;
      if (strayError)
        this.#context.log.repeated("warn", this.#path, `${this.#path} left an error unhandled: ${strayError}`);
      this.#suspects.clear(messages);
      return [...outcomes];
    } catch (error) {
      this.#discard();
      return { at: Atomics.load(batch.progress, 0), fault: hang ?? `stopped its thread: ${errorText(error)}` };
    } finally {
      stopWatching();
    }
  }

  #watch({ progress }: Batch, messages: readonly Message[], hung: (milliseconds: number) => void): Cancel {
    const { runtime, settings } = this.#context;
    const interval = settings.gateway_plugin_timeout / LOOKS_PER_TIMEOUT;
    let [seen, looks] = [NOT_STARTED, 0];
    const look = (): void => {
      const at = Atomics.load(progress, 0);
      looks = at === seen ? looks + 1 : 0;
      seen = at;
      const message = messages[at];
      if (looks < (message && this.#suspects.has(message) ? 1 : LOOKS_PER_TIMEOUT)) {
        cancel = runtime.clock.after(interval, look);
        return;
      }
      if (message) this.#suspects.strike(message);
      hung(Math.round(looks * interval));
    };
    let cancel = runtime.clock.after(interval, look);
    return () => cancel();
  }

  #checkOpen(): void {
    if (this.#closed) throw new Error("the plug-ins have been closed");
  }

  #discard(): void {
    this.#thread?.terminate();
    this.#thread = undefined;
  }
}
