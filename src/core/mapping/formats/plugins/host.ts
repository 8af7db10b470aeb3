/** The plug-in's side of its thread. */
import { excerpt } from "../../../model/limits.ts";
import {
  DESCRIBE,
  type FormatRequest,
  type FormatResponse,
  MAX_WORK_PER_REQUEST,
  type PluginDescription,
  type PluginResult,
  workOf,
} from "./protocol.ts";
import { ResultReader } from "./result.ts";
import type { PayloadFormatter } from "./types.ts";

const NAME = /^[^\s\p{C}]([^\p{C}]{0,98}[^\s\p{C}])?$/u;

/** Anything can be thrown, even what cannot be made into text. */
function thrownText(thrown: unknown): string {
  try {
    if (thrown instanceof AggregateError && thrown.errors.length > 0) return thrownText(thrown.errors[0]);
    const { message, position } = Object(thrown);
    const line = position?.line ? ` (line ${position.line})` : "";
    const text = typeof thrown === "object" && message === undefined ? JSON.stringify(thrown) : (message ?? thrown);
    return excerpt(`${String(text)}${line}`, 300);
  } catch {
    return "something that cannot be shown";
  }
}

/** What the host needs from the runtime. */
export interface Sandbox {
  load(): Promise<{ readonly default?: unknown }>;
  /** Calls `format`. A runtime that cannot end a busy thread from outside interrupts it here, after `limit` ms. */
  run(format: () => unknown, limit: number): unknown;
}

export class PluginHost {
  readonly #sandbox: Sandbox;
  #formatter: PayloadFormatter | undefined;
  #strayError: string | undefined;

  constructor(sandbox: Sandbox) {
    this.#sandbox = sandbox;
  }

  answer(request: typeof DESCRIBE | FormatRequest): Promise<PluginDescription | FormatResponse> {
    return request === DESCRIBE ? this.#describe() : this.#format(request);
  }

  /** No message is to blame for an error from a timer or a forgotten promise, so it is only reported. */
  noteStrayError(error: unknown): void {
    this.#strayError = thrownText(error);
  }

  async #describe(): Promise<PluginDescription> {
    try {
      const exported = (await this.#sandbox.load()).default;
      const { name, format } = Object(exported);
      if (typeof format !== "function")
        return { failure: "it needs `export default { name, format(payload, context) { … } }`" };
      if (typeof name !== "string" || !NAME.test(name))
        return { failure: "its default export needs a `name` of 1 to 100 characters, with no space at either end" };
      this.#formatter = exported as PayloadFormatter;
      return { name };
    } catch (error) {
      return { failure: thrownText(error) };
    }
  }

  async #format({ payloads, sizes, contexts, progress, abandonedAfter }: FormatRequest): Promise<FormatResponse> {
    const reader = new ResultReader();
    const results: PluginResult[] = [];
    let end = 0;
    let work = 0;
    for (const [index, context] of contexts.entries()) {
      if (work > MAX_WORK_PER_REQUEST) break;
      const start = end;
      end += sizes[index] ?? 0;
      Atomics.store(progress, 0, index);
      try {
        // A copy, so that `new DataView(payload.buffer)` sees this payload and no other.
        const format = (): unknown => this.#formatter?.format(payloads.slice(start, end), context);
        results.push(reader.read(await this.#sandbox.run(format, abandonedAfter)));
      } catch (error) {
        results.push({ rows: [], faults: [`threw: ${thrownText(error)}`] });
      }
      work += workOf(results.slice(-1));
    }
    const strayError = this.#strayError;
    this.#strayError = undefined;
    return { results, strayError };
  }
}
