/** The `sparkplug` formatter: Sparkplug B's births and data, as prefix.group.node.device. */

import { quoted } from "../../../model/limits.ts";
import type { Message } from "../../../model/message.ts";
import { deviceBelow } from "../../../model/names.ts";
import { type Output, PayloadError, problemIn } from "../../../model/problem.ts";
import { epochTime } from "../../../model/time.ts";
import type { FormatContext, Formatter } from "../contract.ts";
import { Readings } from "../readings.ts";
import type { Births } from "./births.ts";
import { type Catalog, memberName } from "./catalog.ts";
import { decodePayload, type Metric, type WireValue } from "./decode.ts";
import { parseTopic } from "./topic.ts";
import { readValue } from "./values.ts";

/** The protocol's own metrics, which are no readings. */
const CONTROL = /^(bdSeq$|(Node|Device) Control\/)/;
const TOPIC_SHAPE = "spBv1.0/<group>/NDATA/<node> or spBv1.0/<group>/DDATA/<node>/<device>";
const REMEDY = "have the edge node send its births again, then run `mqtt-iotdb rejects replay`";

export function sparkplugFormatter(births: Births): Formatter {
  return (message, context, output) => {
    const topic = parseTopic(message.source.topic);
    if (!topic) throw new PayloadError(`the topic is not Sparkplug B's, such as ${TOPIC_SHAPE}`, "route");
    if (topic.kind !== "BIRTH" && topic.kind !== "DATA") return;
    // Intake passes over a birth that the topic rules refuse.
    if (message.replayOf !== undefined) births.note(message.source, message.payload, message.replayOf);
    const { metrics, timestamp } = decodePayload(message.payload);
    const owner = topic.levels.join("/");
    const catalogs =
      topic.kind === "DATA" ? [births.catalogFor(owner, message), births.laterCatalogFor(owner, message)] : [];
    const reader = new MetricReader(message, context, output, catalogs);
    reader.readAll(metrics, "", timestamp);
    reader.readings.addRowsTo(output.rows, message, deviceBelow(context.devicePrefix, topic.levels));
  };
}

class MetricReader {
  readonly readings: Readings;
  readonly #message: Message;
  readonly #context: FormatContext;
  readonly #output: Output;
  readonly #catalogs: readonly (Catalog | undefined)[];

  constructor(message: Message, context: FormatContext, output: Output, catalogs: readonly (Catalog | undefined)[]) {
    this.readings = new Readings(context.budget);
    this.#message = message;
    this.#context = context;
    this.#output = output;
    this.#catalogs = catalogs;
  }

  /** `parent` is the template that the metrics are in, and `millis` the time of those that have none. */
  readAll(metrics: readonly Metric[], parent: string, millis: Metric["timestamp"]): void {
    for (const [index, metric] of metrics.entries()) {
      const { wire, alias } = metric;
      if (!wire || metric.isNull || metric.isTransient) continue;
      const name = metric.name ? memberName(parent, metric.name) : this.#nameOf(alias);
      if (name !== undefined && wire.field === "template") {
        if (!wire.value.isDefinition) this.readAll(wire.value.metrics, name, metric.timestamp || millis);
        continue;
      }
      try {
        if (name === undefined)
          throw alias === undefined
            ? new PayloadError("it has neither name nor alias")
            : unborn(`unknown alias ${alias}`);
        if (!CONTROL.test(name)) this.#read(name, wire, metric.datatype, metric.timestamp || millis);
      } catch (error) {
        this.#context.budget.spendOnProblem();
        this.#output.problems.push(problemIn(this.#message, `metric ${name ? quoted(name) : index + 1}`, error));
      }
      this.readings.checkLimits();
    }
  }

  #nameOf(alias: Metric["alias"]): string | undefined {
    return alias === undefined ? undefined : this.#lookUp((catalog) => catalog.nameOf(alias));
  }

  #lookUp<T>(find: (catalog: Catalog) => T | undefined): T | undefined {
    const [inForce, later] = this.#catalogs;
    return (inForce && find(inForce)) ?? (later && find(later));
  }

  #read(name: string, wire: WireValue, datatype: number | undefined, millis: Metric["timestamp"]): void {
    const { precision } = this.#context;
    const typed = readValue(wire, datatype || this.#lookUp((catalog) => catalog.datatypeOf(name)), precision);
    if (!typed) throw unborn("no datatype");
    const time = (millis && epochTime(millis, "ms", precision)) || this.#context.arrivalTime(this.#message);
    const { type, value } = typed;
    if (!Array.isArray(value)) this.readings.add(time, name, value, type);
    else for (const [index, item] of value.entries()) this.readings.add(time, `${name}_${index}`, item, type);
  }
}

function unborn(fault: string): PayloadError {
  return new PayloadError(`${fault}, as no birth message gave it; ${REMEDY}`);
}
