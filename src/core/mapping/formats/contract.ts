/** What a format implements. A format knows nothing of routes, apart from the options that it names itself. */
import type { z } from "zod";
import type { MappingBudget } from "../../model/budget.ts";
import type { Message } from "../../model/message.ts";
import type { Output, PayloadError } from "../../model/problem.ts";
import type { Precision, Time } from "../../model/row.ts";
import type { TimeUnit } from "../../model/time.ts";
import type { DocumentNode } from "./document.ts";
import type { ScalarSpan } from "./skeleton.ts";
import type { Births } from "./sparkplug/births.ts";

/** The options of one route. `kind` is from util/option-kinds.ts. */
export interface FormatOptions {
  has(option: string): boolean;
  /** Undefined if the option is absent, or has a fault, which is then reported. */
  get<T>(option: string, kind: z.ZodType<T, string>): T | undefined;
  /** Reports a fault in the settings. `fault` completes "gateway_route.<name>.<option> …". */
  complain(option: string, fault: string): undefined;
}

/** The route's `columns` and `decimal_comma`. */
export interface SpanOptions {
  readonly columns: readonly (string | undefined)[] | undefined;
  readonly decimalComma: boolean | undefined;
}

interface FormatBase {
  /** What a route's `formatter` calls it. */
  readonly name: string;
  /** The route options that it reads itself, such as `separator`. */
  readonly options?: readonly string[];
  /**
   * Lets the fast path read the format. It gets a small payload that was read as one document or one row, and says
   * where the document's scalars are, or the row's values and then its time. Undefined if the payload is too unusual.
   */
  findSpans?(payload: Uint8Array, options: SpanOptions): ScalarSpan[] | undefined;
}

/**
 * The documents in a payload, such as one for each line of CSV. A broken one is given as its error, and is rejected
 * alone. Throws PayloadError if the whole payload is broken. The route's `columns` name the items of a list.
 */
export type Decode = (bytes: Uint8Array) => readonly (DocumentNode | PayloadError)[];

/** A format that only decodes. The later steps of the pipeline give it every route option. */
export interface DocumentFormat extends FormatBase {
  readonly kind: "documents";
  /** Like IoTDB's built-in service, it takes no device from a topic, unless the topic is a path. */
  readonly needsDevice?: boolean;
  /** Any bytes are a payload to it, so it cannot tell if they are still gzip or text. */
  readonly takesAnyBytes?: boolean;
  /** Called once for each route. `columns` is the route's option, with undefined for a column that is skipped. */
  decoder(options: FormatOptions, columns?: readonly (string | undefined)[]): Decode;
}

export interface FormatContext {
  readonly precision: Precision;
  /** The route's `time_unit`, for a format whose times are otherwise in the server's precision. */
  readonly timeUnit?: TimeUnit | undefined;
  /** `gateway_device_prefix`, quoted. */
  readonly devicePrefix: string;
  readonly budget: MappingBudget;
  readonly births: Births;
  /** The message's arrival time in the server's precision, for a row that has no time of its own. */
  arrivalTime(message: Message): Time;
}

/** A format whose payloads say themselves what is a device, a time and a value. */
export interface RowFormat extends FormatBase {
  readonly kind: "rows";
  readonly model: "tree" | "table";
  /**
   * Adds the rows in `bytes`, the message's unwrapped payload, and a problem for each part that is wrong.
   * Throws PayloadError if all of it is wrong.
   */
  read(bytes: Uint8Array, message: Message, context: FormatContext, output: Output): void;
}

/** A plug-in gives rows too, but for many messages at once, through `Plugins`. `none` stores nothing. */
export type Format = DocumentFormat | RowFormat | (FormatBase & { readonly kind: "plugin" | "none" });

/** Users' formats, which run on other threads. */
export interface Plugins {
  readonly names: readonly string[];
  /**
   * Adds rows and problems in the order of the messages, whatever the plug-in does. It stops early if the rows are
   * enough for one batch, and resolves to the number of messages that it has formatted, which is at least one.
   */
  format(name: string, messages: readonly Message[], context: FormatContext, output: Output): Promise<number>;
  close(): void;
  /** Closes once the calls under way, and any that directly follow them, have ended. */
  closeWhenIdle(): void;
}
