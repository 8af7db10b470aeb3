import type { Message } from "../../../model/message.ts";
import type { Precision } from "../../../model/row.ts";
import type { Cancel, ModuleThread } from "../../../ports.ts";
import { BoundedMap } from "../../../util/bounded-map.ts";
import { errorText } from "../../../util/errors.ts";
import { TaskQueue } from "../../../util/task-queue.ts";
import type { PluginContext } from "./options.ts";
import {
  DESCRIBE,
  type FormatRequest,
  type FormatResponse,
  MAX_WORK_PER_REQUEST,
  NOT_STARTED,
  type PluginDescription,
  type PluginResult,
  workOf,
} from "./protocol.ts";

/** A slow board can need longer, so a longer gateway_plugin_timeout raises this too. */
const MIN_LOAD_TIMEOUT = 10_000;

/** The timeout is counted in checks of the thread, so that a message is not blamed when the whole process stalls. */
const CHECKS_PER_TIMEOUT = 10;
const HANGS_BEFORE_SHORT_TIMEOUT = 3;

const senderOf = ({ origin }: Message): string => `${origin.clientId}\0${origin.topic}`;

/**
 * Senders whose messages hang a plug-in again and again. Each hang delays all forwarding, so these senders get a tenth
 * of the timeout until the plug-in returns from one of their messages.
 */
export class HangingSenders {
  readonly #hangs = new BoundedMap<string, number>(1000);

  noteHang(message: Message): void {
    this.#hangs.set(senderOf(message), (this.#hangs.get(senderOf(message)) ?? 0) + 1);
  }

  has(message: Message): boolean {
    return (this.#hangs.get(senderOf(message)) ?? 0) >= HANGS_BEFORE_SHORT_TIMEOUT;
  }

  forget(formatted: readonly Message[]): void {
    if (this.#hangs.size === 0) return;
    for (const message of formatted) this.#hangs.delete(senderOf(message));
  }
}

function requestFor(messages: readonly Message[], precision: Precision, timeout: number): FormatRequest {
  const sizes = messages.map(({ payload }) => payload.length);
  const payloads = new Uint8Array(sizes.reduce((total, size) => total + size, 0));
  let end = 0;
  const contexts = messages.map(({ origin: { topic, clientId, username }, payload, qos, receivedAt }) => {
    payload.copyTo(payloads, end);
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
  readonly #hangingSenders: HangingSenders;
  readonly #calls = new TaskQueue();
  #thread: ModuleThread | undefined;
  #closed = false;

  constructor(context: PluginContext, path: string, hangingSenders: HangingSenders) {
    this.#context = context;
    this.#path = path;
    this.#hangingSenders = hangingSenders;
  }

  async start(): Promise<PluginDescription> {
    const { modules, clock } = this.#context.runtime;
    const thread = modules.spawn(this.#path);
    this.#thread = thread;
    let late: string | undefined;
    const timeout = Math.max(MIN_LOAD_TIMEOUT, this.#context.settings.gateway_plugin_timeout);
    const cancel = clock.after(timeout, () => {
      late = `it was still loading after ${timeout / 1000} s; on a slow machine, set gateway_plugin_timeout higher than that`;
      thread.terminate();
    });
    const description = await (thread.call(DESCRIBE) as Promise<PluginDescription>)
      .catch((error): PluginDescription => ({ failure: late ?? errorText(error) }))
      .finally(cancel);
    if (description.failure !== undefined) this.#discard();
    return description;
  }

  /**
   * A result for each message, or for the first ones if those reach MAX_WORK_PER_REQUEST. Throws only after `close`.
   */
  format(messages: readonly Message[], precision: Precision): Promise<PluginResult[]> {
    this.load++;
    return this.#calls.run(() => this.#format(messages, precision)).finally(() => this.load--);
  }

  close(): void {
    this.#closed = true;
    this.#discard();
  }

  async #format(messages: readonly Message[], precision: Precision): Promise<PluginResult[]> {
    const results: PluginResult[] = [];
    while (results.length < messages.length) {
      const rest = messages.slice(results.length);
      const isNew = !this.#thread;
      const description = isNew && !this.#closed ? await this.start() : undefined;
      this.#checkOpen();
      if (!this.#thread) {
        const faults = [`could not be loaded again: ${description?.failure}`];
        return [...results, ...rest.map(() => ({ rows: [], faults }))];
      }
      const result = await this.#attempt(this.#thread, rest, precision);
      this.#checkOpen();
      if (Array.isArray(result)) return [...results, ...result];
      // If an old thread never began, it died before this request, so no message is to blame.
      if (result.at === NOT_STARTED && !isNew) continue;
      // The results for the messages before the failed one were lost with the thread.
      const before = rest.slice(0, Math.max(0, result.at));
      const repeated = await this.#format(before, precision);
      results.push(...repeated);
      if (repeated.length < before.length) break;
      results.push({ rows: [], faults: [result.fault] });
      if (workOf(results) > MAX_WORK_PER_REQUEST) break;
    }
    return results;
  }

  async #attempt(
    thread: ModuleThread,
    messages: readonly Message[],
    precision: Precision,
  ): Promise<PluginResult[] | { at: number; fault: string }> {
    const batch = requestFor(messages, precision, this.#context.settings.gateway_plugin_timeout);
    let hang: string | undefined;
    const stopWatching = this.#watch(batch, messages, (milliseconds) => {
      hang = `did not return within ${milliseconds} ms (gateway_plugin_timeout)`;
      this.#discard();
    });
    try {
      const { results, strayError } = (await thread.call(batch)) as FormatResponse;
      if (strayError)
        this.#context.log.repeated("warn", this.#path, `${this.#path} left an error unhandled: ${strayError}`);
      this.#hangingSenders.forget(messages);
      return [...results];
    } catch (error) {
      this.#discard();
      return { at: Atomics.load(batch.progress, 0), fault: hang ?? `stopped its thread: ${errorText(error)}` };
    } finally {
      stopWatching();
    }
  }

  #watch({ progress }: FormatRequest, messages: readonly Message[], hung: (milliseconds: number) => void): Cancel {
    const { runtime, settings } = this.#context;
    const interval = settings.gateway_plugin_timeout / CHECKS_PER_TIMEOUT;
    let [seen, checks] = [NOT_STARTED, 0];
    const check = (): void => {
      const at = Atomics.load(progress, 0);
      checks = at === seen ? checks + 1 : 0;
      seen = at;
      const message = messages[at];
      if (checks < (message && this.#hangingSenders.has(message) ? 1 : CHECKS_PER_TIMEOUT)) {
        cancel = runtime.clock.after(interval, check);
        return;
      }
      if (message) this.#hangingSenders.noteHang(message);
      hung(Math.round(checks * interval));
    };
    let cancel = runtime.clock.after(interval, check);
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
