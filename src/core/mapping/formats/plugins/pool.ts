import type { Message } from "../../../model/message.ts";
import type { Precision } from "../../../model/row.ts";
import type { PluginContext } from "./options.ts";
import type { Description, Outcome } from "./protocol.ts";
import { Suspects } from "./suspects.ts";
import { PluginThread } from "./thread.ts";

/** Enough to make the trip between threads cheap, and few enough to keep its copies small. */
const MAX_BATCH = 500;

/** The threads of one plug-in, up to `mqtt_handler_pool_size`. */
export class PluginPool {
  readonly path: string;
  readonly #threads: [PluginThread, ...PluginThread[]];

  constructor(context: PluginContext, path: string) {
    const suspects = new Suspects();
    const thread = (): PluginThread => new PluginThread(context, path, suspects);
    this.path = path;
    this.#threads = [thread(), ...Array.from({ length: context.settings.mqtt_handler_pool_size - 1 }, thread)];
  }

  start(): Promise<Description> {
    return this.#threads[0].start();
  }

  /** One outcome for each message, in their order, whichever thread finishes first. */
  async format(messages: readonly Message[], precision: Precision): Promise<Outcome[]> {
    const size = Math.min(MAX_BATCH, Math.ceil(messages.length / this.#threads.length));
    const parts: Promise<Outcome[]>[] = [];
    for (let start = 0; start < messages.length; start += size) {
      const idlest = this.#threads.reduce((best, thread) => (thread.load < best.load ? thread : best));
      parts.push(idlest.format(messages.slice(start, start + size), precision));
    }
    return (await Promise.all(parts)).flat();
  }

  close(): void {
    for (const thread of this.#threads) thread.close();
  }
}
