import { MappingBudget } from "../model/budget.ts";
import { checkRowCount, MAX_PROBLEMS } from "../model/limits.ts";
import type { Message } from "../model/message.ts";
import type { Output } from "../model/problem.ts";
import { type Precision, type Row, targetOf } from "../model/row.ts";
import { fromMillis, isStorableTime, timeRangeError } from "../model/time.ts";
import { YIELD_AFTER_BYTES } from "../util/yield.ts";
import type { Mapped, Mapper } from "./contract.ts";
import type { FormatContext, Formatter, Plugins } from "./formats/contract.ts";
import { FastPath } from "./formats/json/fast-path.ts";
import { formatJson } from "./formats/json/format.ts";
import { formatLine } from "./formats/line/format.ts";
import { formatSenml } from "./formats/senml.ts";
import type { Births } from "./formats/sparkplug/births.ts";
import { sparkplugFormatter } from "./formats/sparkplug/format.ts";
import type { MappingContext } from "./options.ts";
import { compileRoutes } from "./routes/compile.ts";
import { type Job, problemOf, report } from "./routes/job.ts";
import { reshape } from "./routes/placement.ts";
import { type Route, readsJson } from "./routes/route.ts";
import { type Match, Router } from "./routes/router.ts";
import { spreadUntimed } from "./routes/spread.ts";

/** What formatters need that outlives a reload of the routes. */
export interface MapperParts {
  readonly plugins: Plugins;
  readonly births: Births;
}

/** Throws SettingsError if the routes cannot be used. */
export function createMapper({ settings }: Pick<MappingContext, "settings">, parts: MapperParts): RoutingMapper {
  const router = new Router(compileRoutes(settings, parts.plugins.names), settings.mqtt_payload_formatter);
  return new RoutingMapper(router, settings.gateway_device_prefix, parts);
}

class RoutingMapper implements Mapper {
  sharedTimes = 0;
  readonly #router: Router;
  readonly #devicePrefix: string;
  readonly #plugins: Plugins;
  readonly #formatters: ReadonlyMap<string, Formatter>;
  readonly #fastPath = new FastPath();

  constructor(router: Router, devicePrefix: string, { plugins, births }: MapperParts) {
    this.#router = router;
    this.#devicePrefix = devicePrefix;
    this.#plugins = plugins;
    this.#formatters = new Map<string, Formatter>([
      ["line", formatLine],
      ["senml", formatSenml],
      ["sparkplug", sparkplugFormatter(births)],
      ["none", () => {}],
    ]);
  }

  routeOf(topic: string): Route {
    return this.#router.match(topic).route;
  }

  stores(topic: string): boolean {
    return this.routeOf(topic).formatter !== "none";
  }

  async map(messages: readonly Message[], precision: Precision, pause?: () => Promise<void>): Promise<Mapped> {
    const context: FormatContext = {
      precision,
      devicePrefix: this.#devicePrefix,
      budget: new MappingBudget(),
      arrivalTime: (message) => {
        if (message.sharesTime) this.sharedTimes++;
        return fromMillis(message.receivedAt, precision);
      },
    };
    const fromPlugins = this.#plugins.names.length > 0 ? await this.#runPlugins(messages, context) : undefined;
    const output: Output = { rows: [], problems: [] };
    for (let next = 0; next < messages.length; ) {
      if (context.budget.isBatchFull) return { ...output, stoppedAt: messages[next] as Message };
      if (next > 0) await pause?.();
      next = this.#mapTurn(messages, next, context, output, fromPlugins);
    }
    return output;
  }

  /** Maps a turn's worth of messages, and returns the index of the next. */
  #mapTurn(
    messages: readonly Message[],
    from: number,
    context: FormatContext,
    output: Output,
    fromPlugins?: Map<Message, Output>,
  ): number {
    let next = from;
    for (let bytes = 0; next < messages.length && bytes < YIELD_AFTER_BYTES && !context.budget.isBatchFull; next++) {
      const message = messages[next] as Message;
      bytes += message.payload.length;
      context.budget.note(message.source.topic.length);
      const match = this.#router.match(message.source.topic);
      const row = this.#readFast(message, match.route, context);
      if (row) output.rows.push(row);
      else this.#mapOne(message, match, context, output, fromPlugins?.get(message));
      match.lastArrival = message.receivedAt;
    }
    return next;
  }

  #readFast(message: Message, route: Route, context: FormatContext): Row | undefined {
    try {
      return this.#fastPath.read(message, route, context);
    } catch {
      // Thrown on, it would stop the queue at this message for good. The general path decides instead.
      return undefined;
    }
  }

  /** Each plug-in gets all its messages in one call, since a call crosses to another thread. */
  async #runPlugins(messages: readonly Message[], context: FormatContext): Promise<Map<Message, Output>> {
    const results = new Map<Message, Output>();
    for (const [name, group] of Map.groupBy(messages, ({ source }) => this.routeOf(source.topic).formatter)) {
      if (readsJson(name) || this.#formatters.has(name)) continue;
      const output: Output = { rows: [], problems: [] };
      await this.#plugins.format(name, group, context, output);
      for (const message of group) results.set(message, { rows: [], problems: [] });
      for (const row of output.rows) results.get(row.message)?.rows.push(row);
      for (const problem of output.problems) results.get(problem.message)?.problems.push(problem);
    }
    return results;
  }

  #mapOne(message: Message, match: Match, context: FormatContext, output: Output, fromPlugin?: Output): void {
    const job: Job = { message, match, context, output: fromPlugin ?? { rows: [], problems: [] } };
    try {
      context.budget.open(message.payload.length);
      this.#format(job);
      for (const row of storableRows(job)) output.rows.push(row);
    } catch (error) {
      // If problems used up the budget, the first of them is the real cause.
      job.output.problems.splice(context.budget.isOverspent ? 1 : 0);
      job.output.problems.push(problemOf(job, error));
    }
    const { problems } = job.output;
    output.problems.push(...problems.slice(0, MAX_PROBLEMS));
    const unlisted = problems[MAX_PROBLEMS];
    if (unlisted) output.problems.push({ ...unlisted, reason: `and ${problems.length - MAX_PROBLEMS} more problems` });
  }

  #format(job: Job): void {
    const { message, match, context, output } = job;
    const { formatter, time, reshapes } = match.route;
    if (readsJson(formatter)) {
      const trace = formatJson(job);
      if (trace) this.#fastPath.learn(job, trace);
      return;
    }
    this.#formatters.get(formatter)?.(message, time.unit ? { ...context, timeUnit: time.unit } : context, output);
    if (reshapes) reshape(job, output.rows.splice(0));
  }
}

/** The checks that every formatter's rows pass. */
function storableRows(job: Job): Row[] {
  const { precision, budget } = job.context;
  checkRowCount(job.output.rows.length);
  // The writer equalsSpelling out the whole path of each series.
  for (const shape of new Set(job.output.rows.map((row) => row.shape))) {
    budget.spend(targetOf(shape).length * shape.names.length, shape.names.length);
  }
  const rows = job.output.rows.filter(({ time }) => {
    if (isStorableTime(time, precision)) return true;
    report(job, timeRangeError(time, precision));
    return false;
  });
  if (rows.length < 2) return rows;
  const arrival = fromMillis(job.message.receivedAt, precision);
  return rows.some(({ time }) => time === arrival) ? spreadUntimed(job, rows, arrival) : rows;
}
