/** Maps a batch of messages: finds each one's route, and takes it through the fast path or the pipeline. */
import { MappingBudget } from "../model/budget.ts";
import { MAX_PROBLEMS } from "../model/limits.ts";
import type { Message } from "../model/message.ts";
import { isPathTopic } from "../model/names.ts";
import type { Output } from "../model/problem.ts";
import type { Precision, Row } from "../model/row.ts";
import { fromMillis } from "../model/time.ts";
import { YIELD_AFTER_BYTES } from "../util/yield.ts";
import type { Mapped, Mapper } from "./contract.ts";
import type { FormatContext, Plugins } from "./formats/contract.ts";
import type { Births } from "./formats/sparkplug/births.ts";
import type { FindDevices, KnownDevices } from "./known-devices.ts";
import type { MappingContext } from "./options.ts";
import { FastPath, type FlatPayload } from "./pipeline/fast-path.ts";
import { MappingJob } from "./pipeline/job.ts";
import type { RowToFill } from "./pipeline/known-rows.ts";
import { Pipeline } from "./pipeline/pipeline.ts";
import { PlanCache } from "./pipeline/plan.ts";
import { leavesPlaceOpen, needsDevice } from "./pipeline/record-reader.ts";
import { compileRoutes } from "./routes/compile.ts";
import type { Route } from "./routes/route.ts";
import type { TopicRouter } from "./routes/router.ts";

const OPEN_BRACE = 123;
/** The fast path reads a payload at least this many times faster than the pipeline does. */
const FAST_PATH_SPEED = 6;

/** What formats need that outlives a reload of the routes. */
export interface MapperParts {
  readonly plugins: Plugins;
  readonly births: Births;
  readonly devices?: KnownDevices;
  /** Without it, the mapper never asks IoTDB, and goes by what `devices` knows already. */
  readonly findDevices?: FindDevices;
}

/** Throws SettingsError if the routes cannot be used. */
export function createMapper({ settings }: Pick<MappingContext, "settings">, parts: MapperParts): RoutingMapper {
  return new RoutingMapper(compileRoutes(settings, parts.plugins.names), settings.gateway_device_prefix, parts);
}

/** One call of `map`. */
interface BatchMapping {
  readonly messages: readonly Message[];
  readonly context: FormatContext;
  readonly mapped: Mapped;
  /** What plug-ins made of their messages. */
  readonly fromPlugins: ReadonlyMap<Message, Output>;
}

export class RoutingMapper implements Mapper {
  sharedTimes = 0;
  readonly #router: TopicRouter;
  readonly #devicePrefix: string;
  readonly #parts: MapperParts;
  readonly #fastPath: FastPath;
  readonly #pipeline: Pipeline;

  constructor(router: TopicRouter, devicePrefix: string, parts: MapperParts) {
    const cache = new PlanCache();
    this.#router = router;
    this.#devicePrefix = devicePrefix;
    this.#parts = parts;
    this.#fastPath = new FastPath(cache);
    this.#pipeline = new Pipeline(cache, this.#fastPath);
  }

  routeOf(topic: string): Route {
    return this.#router.match(topic).route;
  }

  stores(topic: string, hash?: number): boolean {
    return !this.#router.ignores(topic, hash);
  }

  async map(
    all: readonly Message[],
    precision: Precision,
    pause?: () => Promise<void>,
    budget = new MappingBudget(),
  ): Promise<Mapped> {
    const context = this.#newContext(precision, budget);
    const fromPlugins = new Map<Message, Output>();
    const messages = this.#parts.plugins.names.length > 0 ? await this.#runPlugins(all, context, fromPlugins) : all;
    await this.#lookUpDevices(messages);
    const mapped: Mapped = { rows: [], problems: [], notices: [], filtered: [] };
    let next = 0;
    while (next < messages.length && !context.budget.isBatchFull) {
      if (next > 0) await pause?.();
      next = this.#mapUntilPause({ messages, context, mapped, fromPlugins }, next);
    }
    const stoppedAt = all[next];
    return stoppedAt ? { ...mapped, stoppedAt } : mapped;
  }

  knownRowReader(precision: Precision): (message: Message) => Row | undefined {
    const context = this.#newContext(precision, new MappingBudget());
    const row = { message: undefined, shape: undefined, time: 0, values: [null] } as unknown as RowToFill;
    return (message) => {
      // The caller may pass the message to `map` after all. That would count a shared time twice, and a message
      // without `gapBefore` would find its own time in `lastArrival`.
      if (message.sharesTime || message.gapBefore === undefined) return undefined;
      const match = this.#router.match(message.origin.topic, message.origin.topicHash);
      row.message = message;
      try {
        if (!this.#fastPath.readInto(row, match.route, context)) return undefined;
      } catch {
        return undefined;
      }
      match.lastArrival = message.receivedAt;
      return row;
    };
  }

  #newContext(precision: Precision, budget: MappingBudget): FormatContext {
    return {
      precision,
      devicePrefix: this.#devicePrefix,
      budget,
      births: this.#parts.births,
      arrivalTime: (message) => {
        if (message.sharesTime) this.sharedTimes++;
        return fromMillis(message.receivedAt, precision);
      },
    };
  }

  /**
   * Each plug-in gets its messages in one call, since a call crosses to another thread. A plug-in stops early if its
   * rows fill a batch. This returns the messages before the first one that was left.
   */
  async #runPlugins(
    all: readonly Message[],
    context: FormatContext,
    results: Map<Message, Output>,
  ): Promise<readonly Message[]> {
    const ownBudget = { ...context, budget: new MappingBudget() };
    const byFormat = Map.groupBy(all, ({ origin }) => this.routeOf(origin.topic).format);
    for (const [{ kind, name }, group] of byFormat) {
      if (kind !== "plugin" || ownBudget.budget.isBatchFull) continue;
      const output: Output = { rows: [], problems: [] };
      const count = await this.#parts.plugins.format(name, group, ownBudget, output);
      for (const message of group.slice(0, count)) results.set(message, { rows: [], problems: [] });
      for (const row of output.rows) results.get(row.message)?.rows.push(row);
      for (const problem of output.problems) results.get(problem.message)?.problems.push(problem);
    }
    const end = all.findIndex(
      (message) => !results.has(message) && this.routeOf(message.origin.topic).format.kind === "plugin",
    );
    return end < 0 ? all : all.slice(0, end);
  }

  /** Whether a bare value on this topic is a series, unless a device of that name exists. Under `json` it always is. */
  #mayBeSeries(topic: string): boolean {
    if (!isPathTopic(topic)) return false;
    const route = this.routeOf(topic);
    // The series needs a device, and the device needs a level below root.
    return route.formatter === "auto" && leavesPlaceOpen(route) && /^root[./]+[^./]+[./]+[^./]/.test(topic);
  }

  async #lookUpDevices(messages: readonly Message[]): Promise<void> {
    const { devices, findDevices } = this.#parts;
    if (!devices || !findDevices || !this.#router.routes.some(({ formatter }) => formatter === "auto")) return;
    const mayBeBare = ({ origin, payload }: Message): boolean =>
      payload.firstByte !== OPEN_BRACE && this.#mayBeSeries(origin.topic);
    await devices.lookUp(messages.filter(mayBeBare), findDevices);
  }

  /** Maps messages until it is time to let other work run, and returns the index of the next. */
  #mapUntilPause(batch: BatchMapping, from: number): number {
    const { messages, context, mapped } = batch;
    let next = from;
    for (let bytes = 0; next < messages.length && bytes < YIELD_AFTER_BYTES && !context.budget.isBatchFull; next++) {
      const message = messages[next] as Message;
      context.budget.note(message.origin.topic.length);
      const match = this.#router.match(message.origin.topic, message.origin.topicHash);
      const known = this.#readFast(message, match.route, context);
      let speed = FAST_PATH_SPEED;
      if (Array.isArray(known)) mapped.rows.push(...known);
      else if (known && "shape" in known) mapped.rows.push(known);
      else {
        this.#runPipeline(batch, new MappingJob(message, match, context), known);
        speed = 1;
      }
      bytes += message.payload.length / speed;
      match.lastArrival = message.receivedAt;
    }
    return next;
  }

  #readFast(message: Message, route: Route, context: FormatContext): Row | Row[] | FlatPayload | undefined {
    try {
      return this.#fastPath.read(message, route, context);
    } catch {
      // If this were thrown on, the queue would stop at this message for ever. The pipeline decides instead.
      return undefined;
    }
  }

  #runPipeline({ mapped, fromPlugins }: BatchMapping, job: MappingJob, decoded: FlatPayload | undefined): void {
    const { message, context, problems } = job;
    try {
      context.budget.open(message.payload.length);
      const { topic } = message.origin;
      job.topicIsSeries = needsDevice(job.route) || (this.#mayBeSeries(topic) && !this.#parts.devices?.isDevice(topic));
      const fromPlugin = job.route.format.kind === "plugin" ? fromPlugins.get(message) : undefined;
      let rows: readonly Row[];
      if (decoded) rows = this.#pipeline.fromScalars(job, decoded);
      else rows = fromPlugin ? this.#pipeline.fromPlugin(job, fromPlugin) : this.#pipeline.fromPayload(job);
      for (const row of rows) mapped.rows.push(row);
      // A message that is rejected as a whole was not stored in any way, so its notices would mislead.
      if (job.notices && (rows.length > 0 || problems.length === 0)) mapped.notices.push(...job.notices);
      if (job.filteredRecords > 0) mapped.filtered.push({ message, records: job.filteredRecords });
    } catch (error) {
      // If problems used up the budget, the first of them is the real cause.
      problems.splice(context.budget.isOverspent ? 1 : 0);
      problems.push(job.problemOf(error));
    }
    if (problems.length === 0) return;
    mapped.problems.push(...problems.slice(0, MAX_PROBLEMS));
    const unlisted = problems[MAX_PROBLEMS];
    if (unlisted) mapped.problems.push({ ...unlisted, reason: `and ${problems.length - MAX_PROBLEMS} more problems` });
  }
}
