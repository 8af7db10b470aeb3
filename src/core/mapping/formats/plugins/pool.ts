import type { MappingBudget } from "../../../model/budget.ts";
import type { Message } from "../../../model/message.ts";
import type { Precision } from "../../../model/row.ts";
import type { PluginContext } from "./options.ts";
import { type PluginDescription, type PluginResult, workOf } from "./protocol.ts";
import { HangingSenders, PluginThread } from "./thread.ts";

/** Enough to make the trip between threads cheap, and few enough to keep its copies small. */
const MAX_MESSAGES_PER_REQUEST = 500;

/** The threads of one plug-in, up to `mqtt_handler_pool_size`. */
export class PluginPool {
  readonly path: string;
  readonly #threads: [PluginThread, ...PluginThread[]];

  constructor(context: PluginContext, path: string) {
    const hangingSenders = new HangingSenders();
    const thread = (): PluginThread => new PluginThread(context, path, hangingSenders);
    this.path = path;
    this.#threads = [thread(), ...Array.from({ length: context.settings.mqtt_handler_pool_size - 1 }, thread)];
  }

  start(): Promise<PluginDescription> {
    return this.#threads[0].start();
  }

  /**
   * A result for each message, in their order. Each thread gets one request at a time, so that the work can end early,
   * with results for the first messages only, once the batch's budget is used up.
   */
  async format(messages: readonly Message[], precision: Precision, budget: MappingBudget): Promise<PluginResult[]> {
    const size = Math.min(MAX_MESSAGES_PER_REQUEST, Math.ceil(messages.length / this.#threads.length));
    const results: PluginResult[] = [];
    do {
      const requests = this.#threads
        .map((_, index) => messages.slice(results.length + index * size, results.length + (index + 1) * size))
        .filter((request) => request.length > 0);
      const responses = await Promise.all(requests.map((request) => this.#idlestThread().format(request, precision)));
      for (const [index, response] of responses.entries()) {
        results.push(...response);
        budget.note(workOf(response));
        if (response.length < (requests[index]?.length ?? 0)) return results;
      }
    } while (results.length < messages.length && !budget.isBatchFull);
    return results;
  }

  #idlestThread(): PluginThread {
    return this.#threads.reduce((best, thread) => (thread.load < best.load ? thread : best));
  }

  close(): void {
    for (const thread of this.#threads) thread.close();
  }
}
