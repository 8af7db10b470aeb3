import type { MappingBudget } from "../../model/budget.ts";
import type { Message } from "../../model/message.ts";
import type { Output } from "../../model/problem.ts";
import type { Precision, Time } from "../../model/row.ts";
import type { TimeUnit } from "../../model/time.ts";

export interface FormatContext {
  readonly precision: Precision;
  /** The route's `time_unit`, for a format whose times are otherwise in the server's precision. */
  readonly timeUnit?: TimeUnit | undefined;
  /** `gateway_device_prefix`, quoted. */
  readonly devicePrefix: string;
  readonly budget: MappingBudget;
  /** The message's arrival time in the server's precision, for a row that has no time of its own. */
  arrivalTime(message: Message): Time;
}

/** Adds a message's rows, and a problem for each part that is wrong. Throws PayloadError if all of it is. */
export type Formatter = (message: Message, context: FormatContext, output: Output) => void;

/** Users' formatters, which run on other threads. */
export interface Plugins {
  readonly names: readonly string[];
  /** Adds rows and problems in the order of the messages. Whatever the plug-in does, this resolves. */
  format(name: string, messages: readonly Message[], context: FormatContext, output: Output): Promise<void>;
  close(): void;
}
