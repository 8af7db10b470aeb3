/**
 * Takes one message through the steps of mapping:
 *
 *     bytes ─▶ unwrap ─▶ decode ─▶ pick records ─▶ read values and time ─▶ place ─▶ rows
 *
 * A document format only decodes. A row format, or a plug-in, gives rows that join at "read values".
 */
import { checkRowCount } from "../../model/limits.ts";
import { unquoteName } from "../../model/names.ts";
import { type Output, PayloadError } from "../../model/problem.ts";
import { type Row, type Shape, targetOf } from "../../model/row.ts";
import type { Decode } from "../formats/contract.ts";
import type { DocumentObject } from "../formats/document.ts";
import { CurrentRecord } from "./current-record.ts";
import type { FastPath, FlatPayload } from "./fast-path.ts";
import { isIotdbForm, readIotdbForm } from "./iotdb-form.ts";
import type { MappingJob } from "./job.ts";
import { PayloadLearner } from "./learn-payloads.ts";
import { findTarget, placeColumns } from "./placement.ts";
import type { PlanCache } from "./plan.ts";
import { FlatRecordReader } from "./record-reader.ts";
import { isLeftOut, NO_SURROUNDINGS, OuterObject, pickRecords } from "./records.ts";
import { hasReading, type PlacedRow, rowOf, storableRows } from "./rows.ts";
import { applyRule } from "./values.ts";

/** Each method adds problems and notices to the job, and throws PayloadError if nothing of the message can be stored. */
export class Pipeline {
  readonly #cache: PlanCache;
  readonly #learner: PayloadLearner;

  constructor(cache: PlanCache, fastPath: FastPath) {
    this.#cache = cache;
    this.#learner = new PayloadLearner(cache, fastPath);
  }

  fromPayload(job: MappingJob): readonly Row[] {
    const { route, message, context } = job;
    if (route.format.kind === "none") return [];
    const { envelope, unpack } = route.unwrap(message.payload.view(), context.budget);
    try {
      return this.#fromBytes(job, unpack(), envelope);
    } catch (error) {
      // An envelope that `keep_if` rules out need not hold anything readable, as with a LoRaWAN uplink on another port.
      if (!(error instanceof PayloadError && envelope && isLeftOut(job, new OuterObject(envelope, undefined, true))))
        throw error;
      job.filteredRecords = 1;
      return [];
    }
  }

  #fromBytes(job: MappingJob, bytes: Uint8Array, envelope?: DocumentObject): readonly Row[] {
    const { route, message, context } = job;
    const { format, decode } = route;
    context.budget.open(Math.max(message.payload.length, bytes.length));
    if (decode) return storableRows(job, this.#readDocuments(job, decode, bytes, envelope));
    const rows: Row[] = [];
    const withUnit = route.time.unit ? { ...context, timeUnit: route.time.unit } : context;
    if (format.kind === "rows") format.read(bytes, message, withUnit, { rows, problems: job.problems });
    if (rows.length === 1) this.#learner.learnRow(job, rows[0] as Row);
    return storableRows(job, applyRoute(job, rows));
  }

  fromPlugin(job: MappingJob, { rows, problems }: Output): readonly Row[] {
    for (const problem of problems) job.problems.push(problem);
    return storableRows(job, applyRoute(job, rows));
  }

  /** For a payload that the fast path has decoded. */
  fromScalars(job: MappingJob, { plan, scalars }: FlatPayload): readonly Row[] {
    const reader = new FlatRecordReader(job, this.#cache);
    reader.readRecord(new CurrentRecord(job, plan, scalars, NO_SURROUNDINGS), 0, true);
    const rows = reader.finish();
    this.#learner.learnFlat(job, reader.records, rows);
    return storableRows(job, rows);
  }

  #readDocuments(job: MappingJob, decode: Decode, bytes: Uint8Array, envelope?: DocumentObject): Row[] {
    const documents = decode(bytes);
    const records = pickRecords(job, documents, envelope);
    const reader = new FlatRecordReader(job, this.#cache);
    const rows: Row[] = [];
    const isAlone = records.length === 1;
    for (const [index, record] of records.entries()) {
      try {
        if (record instanceof PayloadError) throw record;
        if (record.node instanceof Map && isIotdbForm(job.route, record.node)) {
          const placement = readIotdbForm(job, record.node, rows);
          if (isAlone && placement && rows[0]) this.#learner.learnIotdbForm(job, record.node, placement, rows[0]);
        } else reader.read(record, isAlone);
      } catch (error) {
        if (isAlone) throw error;
        job.report(error, record instanceof PayloadError ? undefined : `item ${index + 1}`);
      }
      checkRowCount(rows.length);
    }
    const flatRows = reader.finish();
    if (reader.records.length < records.length) return rows.concat(flatRows);
    const [document] = documents;
    if (documents.length === 1 && !(document instanceof PayloadError)) {
      this.#learner.learnFlat(job, reader.records, flatRows, document);
    }
    return flatRows;
  }
}

/** Applies the route's options to the rows of a row format. */
function applyRoute(job: MappingJob, rows: readonly Row[]): readonly Row[] {
  if (!job.route.changesRows) return rows;
  const placements = new Map<Shape, Pick<PlacedRow, "target" | "columns">>();
  const placed: Row[] = [];
  for (const { shape, time, values: sent } of rows) {
    try {
      const placement = placements.get(shape) ?? placeShape(job, shape);
      placements.set(shape, placement);
      const { target, columns } = placement;
      const values = columns.columns.map((column) => applyRule(job, column, sent[column.index] ?? null));
      if (hasReading(columns, values)) placed.push(rowOf(job, { target, columns, time, values }));
    } catch (error) {
      job.report(error);
    }
  }
  return placed;
}

function placeShape(job: MappingJob, shape: Shape): Pick<PlacedRow, "target" | "columns"> {
  const { route, context } = job;
  const isTable = shape.model === "table";
  const own = { device: () => targetOf(shape), ...(isTable && { database: shape.database, table: shape.table }) };
  const target = findTarget(route.target, job, context.devicePrefix, own);
  context.budget.spend(target.name.length);
  const offered = shape.names.map((quotedName, index) => {
    const name = isTable ? quotedName : unquoteName(quotedName);
    return {
      index,
      name,
      paths: [name],
      type: shape.types[index],
      category: isTable ? shape.categories[index] : undefined,
    };
  });
  const traits = {
    isTable: target.database !== undefined,
    verbatim: shape.verbatim,
    aligned: !isTable && shape.aligned,
  };
  const columns = placeColumns(route, traits, offered);
  for (const error of columns.errors) job.report(error);
  return { target, columns };
}
