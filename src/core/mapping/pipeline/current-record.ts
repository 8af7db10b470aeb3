import type { Time } from "../../model/row.ts";
import type { DocumentNode, Scalar } from "../formats/document.ts";
import type { Reference, ReferenceValues, Template } from "../routes/template.ts";
import type { MappingJob } from "./job.ts";
import type { RecordPlan, Selection } from "./plan.ts";
import type { OuterObject, Surroundings } from "./records.ts";
import type { PlacedRow } from "./rows.ts";
import { findTimeField, readTime, steppedTime } from "./times.ts";

/** The record that is being read. It finds the fields that a route refers to, in itself or in the objects around it. */
export class CurrentRecord implements ReferenceValues {
  readonly plan: RecordPlan;
  readonly scalars: readonly Scalar[];
  readonly around: Surroundings;
  /** The fields that are to be stored. The field that gives the time is taken out when it is read. */
  selection: Selection;
  /** Undefined if the fast path read its scalars. */
  node: DocumentNode | undefined;
  /** What it became, if it has a reading. */
  row: PlacedRow | undefined;
  readonly #job: MappingJob;

  constructor(job: MappingJob, plan: RecordPlan, scalars: readonly Scalar[], around: Surroundings) {
    this.#job = job;
    this.plan = plan;
    this.scalars = scalars;
    this.around = around;
    this.selection = plan.selection;
  }

  valueOf(reference: Reference): Scalar | undefined {
    const { scope, name } = reference;
    if (scope === "row") {
      let value = this.#own(name);
      for (let outer = this.around.outer; (value ?? null) === null && outer; outer = outer.outer)
        value = outer.find(name);
      return value;
    }
    if (scope === "payload") {
      const isDocument = this.#job.route.records.path.length === 0;
      return this.#fromTop(this.around.outer, name) ?? (isDocument ? this.#own(name) : undefined);
    }
    if (scope !== "key") return this.#job.valueOf(reference);
    let captured = this.around.keys;
    while (captured && captured.name !== name) captured = captured.earlier;
    return captured?.key;
  }

  /** Undefined for the arrival time. `position` is the record's place in its list. Throws PayloadError. */
  readTime(position: number): Time | undefined {
    const { route, context, message } = this.#job;
    const { field, step } = route.time;
    const time = field ? this.#timeInField(field) : this.#timeInUsualKeys();
    return step === undefined
      ? time
      : steppedTime(time ?? context.arrivalTime(message), position, step, context.precision);
  }

  #own(path: string): Scalar | undefined {
    const index = this.plan.layout.indexOf(path);
    return index < 0 ? undefined : this.scalars[index];
  }

  /** `{payload.…}` starts at the envelope of a `decode_field`, if there is one, and then at the document. */
  #fromTop(object: OuterObject | undefined, path: string): Scalar | undefined {
    if (!object) return undefined;
    return this.#fromTop(object.outer, path) ?? (object.isTop ? object.find(path) : undefined);
  }

  #timeInField(field: Template): Time | undefined {
    const found = findTimeField(this.#job, field, this);
    return found && (readTime(this.#job, found.name, found.value) ?? undefined);
  }

  /** The first time in the record, or else in the objects around it. Neither it nor an unusable date is stored. */
  #timeInUsualKeys(): Time | undefined {
    let found: Time | undefined;
    for (const { index, path } of this.plan.timeFields) {
      const time = readTime(this.#job, path, this.scalars[index] ?? null);
      if (time === undefined || (time !== null && found !== undefined)) continue;
      this.selection = this.selection.without(index);
      found ??= time ?? undefined;
    }
    // A record whose own date is unusable must not take that of the whole message.
    if (this.selection !== this.plan.selection) return found;
    for (let outer = this.around.outer; outer && found === undefined; outer = outer.outer) {
      for (const key of outer.timeKeys) found ??= readTime(this.#job, key, outer.find(key) ?? null) ?? undefined;
    }
    return found;
  }
}
