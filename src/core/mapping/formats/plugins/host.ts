/** The plug-in's side of its thread. */
import { excerpt } from "../../../model/limits.ts";
import { type Answer, type Batch, DESCRIBE, type Description, type Outcome } from "./protocol.ts";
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

  answer(request: typeof DESCRIBE | Batch): Promise<Description | Answer> {
    return request === DESCRIBE ? this.#describe() : this.#format(request);
  }

  /** No message is to blame for an error from a timer or a forgotten promise, so it is only reported. */
  noteStrayError(error: unknown): void {
    this.#strayError = thrownText(error);
  }

  async #describe(): Promise<Description> {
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

  async #format({ payloads, sizes, contexts, progress, abandonedAfter }: Batch): Promise<Answer> {
    const reader = new ResultReader();
    const outcomes: Outcome[] = [];
    let end = 0;
    for (const [index, context] of contexts.entries()) {
      const start = end;
      end += sizes[index] ?? 0;
      Atomics.store(progress, 0, index);
      try {
        // A copy, so that `new DataView(payload.buffer)` sees this payload and no other.
        const format = (): unknown => this.#formatter?.format(payloads.slice(start, end), context);
        outcomes.push(reader.read(await this.#sandbox.run(format, abandonedAfter)));
      } catch (error) {
        outcomes.push({ rows: [], faults: [`threw: ${thrownText(error)}`] });
      }
    }
    const strayError = this.#strayError;
    this.#strayError = undefined;
    return { outcomes, strayError };
  }
}
