import type { MappingBudget } from "../model/budget.ts";
import type { Message } from "../model/message.ts";
import type { Notice } from "../model/notice.ts";
import type { Output } from "../model/problem.ts";
import type { Precision, Row } from "../model/row.ts";

/** One `gateway_route.<name>.*` block as it was written, before it is checked. */
export interface RouteSettings {
  readonly name: string;
  /** By option, such as "topic" or "type.total". `where` is "file:line", "--set" or a variable's name. */
  readonly options: ReadonlyMap<string, { readonly value: string; readonly where: string }>;
}

export interface Mapped extends Output {
  readonly notices: Notice[];
  /** The messages of which `keep_if` left out records. */
  readonly filtered: { readonly message: Message; readonly records: number }[];
  /** The first message that was not mapped, if those before it were enough for one batch. Never the first one. */
  readonly stoppedAt?: Message;
}

/** Turns messages into rows, by route and formatter. */
export interface Mapper {
  /** False for a topic whose formatter is `none`. Cheap enough to ask for every message, with its `topicHash`. */
  stores(topic: string, hash?: number): boolean;
  /** Rows come in the order of their messages. Nothing in a payload can make it throw. It awaits `pause` often. */
  map(
    messages: readonly Message[],
    precision: Precision,
    pause?: () => Promise<void>,
    budget?: MappingBudget,
  ): Promise<Mapped>;
  /**
   * The returned function gives what `map` would, if that is one row and nothing else, and the fast path knows it.
   * It fills the same object each time. The row's values never refer to the payload's bytes.
   */
  knownRowReader(precision: Precision): (message: Message) => Row | undefined;
  /** Rows that were given an arrival time which an earlier message also has. */
  readonly sharedTimes: number;
}
