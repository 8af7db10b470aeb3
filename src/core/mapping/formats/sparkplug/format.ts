/** The `sparkplug` format: Sparkplug B's births and data, as prefix.group.node.device. */

import { quoted } from "../../../model/limits.ts";
import type { Message } from "../../../model/message.ts";
import { deviceBelow } from "../../../model/names.ts";
import { type Output, PayloadError, problemIn } from "../../../model/problem.ts";
import { epochTime } from "../../../model/time.ts";
import type { FormatContext, RowFormat } from "../contract.ts";
import { Readings } from "../readings.ts";
import { type Catalog, memberName } from "./catalog.ts";
import { decodePayload, type EncodedValue, parseTopic, type SparkplugMetric } from "./decode.ts";
import { readValue } from "./values.ts";

/** The protocol's own metrics, which are no readings. */
const CONTROL = /^(bdSeq$|(Node|Device) Control\/)/;
const TOPIC_SHAPE = "spBv1.0/<group>/NDATA/<node> or spBv1.0/<group>/DDATA/<node>/<device>";
const REMEDY = "have the edge node send its births again, then run `mqtt-iotdb rejects replay`";

export const sparkplug: RowFormat = { kind: "rows", name: "sparkplug", model: "tree", read: readMetrics };

function readMetrics(bytes: Uint8Array, message: Message, context: FormatContext, output: Output): void {
  const { births } = context;
  const topic = parseTopic(message.origin.topic);
  if (!topic) throw new PayloadError(`the topic is not Sparkplug B's, such as ${TOPIC_SHAPE}`, "route");
  if (topic.kind !== "BIRTH" && topic.kind !== "DATA") return;
  // A birth that the topic rules refused was not noted when it arrived.
  if (message.replayOf !== undefined) births.note(message.origin, message.payload.view(), message.replayOf);
  const { metrics, timestamp } = decodePayload(bytes);
  const owner = topic.levels.join("/");
  const catalogs =
    topic.kind === "DATA" ? [births.catalogFor(owner, message), births.laterCatalogFor(owner, message)] : [];
  const reader = new MetricReader(message, context, output, catalogs);
  reader.readAll(metrics, "", timestamp);
  reader.readings.addRowsTo(output.rows, message, deviceBelow(context.devicePrefix, topic.levels));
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
  readAll(metrics: readonly SparkplugMetric[], parent: string, millis: SparkplugMetric["timestamp"]): void {
    for (const [index, metric] of metrics.entries()) {
      const { encoded, alias } = metric;
      if (!encoded || metric.isNull || metric.isTransient) continue;
      const name = metric.name ? memberName(parent, metric.name) : this.#nameOf(alias);
      if (name !== undefined && encoded.field === "template") {
        if (!encoded.value.isDefinition) this.readAll(encoded.value.metrics, name, metric.timestamp || millis);
        continue;
      }
      try {
        if (name === undefined)
          throw alias === undefined
            ? new PayloadError("it has neither name nor alias")
            : missingBirth(`unknown alias ${alias}`);
        if (!CONTROL.test(name)) this.#read(name, encoded, metric.datatype, metric.timestamp || millis);
      } catch (error) {
        this.#context.budget.spendOnProblem();
        this.#output.problems.push(problemIn(this.#message, `metric ${name ? quoted(name) : index + 1}`, error));
      }
      this.readings.checkLimits();
    }
  }

  #nameOf(alias: SparkplugMetric["alias"]): string | undefined {
    return alias === undefined ? undefined : this.#lookUp((catalog) => catalog.nameOf(alias));
  }

  #lookUp<T>(find: (catalog: Catalog) => T | undefined): T | undefined {
    const [inForce, later] = this.#catalogs;
    return (inForce && find(inForce)) ?? (later && find(later));
  }

  #read(name: string, encoded: EncodedValue, datatype: number | undefined, millis: SparkplugMetric["timestamp"]): void {
    const { precision } = this.#context;
    const typed = readValue(encoded, datatype || this.#lookUp((catalog) => catalog.datatypeOf(name)), precision);
    if (!typed) throw missingBirth("no datatype");
    const time = (millis && epochTime(millis, "ms", precision)) || this.#context.arrivalTime(this.#message);
    const { type, value } = typed;
    if (!Array.isArray(value)) this.readings.add(time, name, value, type);
    else for (const [index, item] of value.entries()) this.readings.add(time, `${name}_${index}`, item, type);
  }
}

function missingBirth(fault: string): PayloadError {
  return new PayloadError(`${fault}, as no birth message gave it; ${REMEDY}`);
}
