/** The step that picks the records out of a payload's documents: `rows_from`, `columns` and `parallel_lists`. */
import { checkRowCount, quoted } from "../../model/limits.ts";
import { PayloadError } from "../../model/problem.ts";
import { comparable } from "../../model/values.ts";
import { type DocumentNode, type DocumentObject, findScalar, isScalar, type Scalar } from "../formats/document.ts";
import { TIME_KEY } from "./fields.ts";
import type { MappingJob } from "./job.ts";
import { scalarValue } from "./values.ts";

/** An object around records. Its records all ask it for the same fields, so it remembers the answers. */
export class OuterObject {
  readonly outer: OuterObject | undefined;
  /** It is a document, or the envelope around one. */
  readonly isTop: boolean;
  readonly object: DocumentObject;
  #found: Map<string, Scalar | undefined> | undefined;
  #timeKeys: string[] | undefined;

  constructor(object: DocumentObject, outer: OuterObject | undefined, isTop: boolean) {
    this.isTop = isTop;
    this.object = object;
    this.outer = outer;
  }

  find(path: string): Scalar | undefined {
    this.#found ??= new Map();
    if (!this.#found.has(path)) this.#found.set(path, findScalar(this.object, path));
    return this.#found.get(path);
  }

  /** Its keys that usually hold a time. */
  get timeKeys(): readonly string[] {
    this.#timeKeys ??= [...this.object.keys()].filter((key) => TIME_KEY.test(key));
    return this.#timeKeys;
  }
}

/** Where a record stands in its payload. */
export interface Surroundings {
  /** The innermost object around it. */
  readonly outer: OuterObject | undefined;
  /** The keys that `rows_from` captured on the way to it. */
  readonly keys: CapturedKey | undefined;
}

interface CapturedKey {
  readonly name: string;
  readonly key: string;
  readonly earlier: CapturedKey | undefined;
}

export interface PickedRecord {
  readonly node: DocumentNode;
  readonly around: Surroundings;
  /** Its place in the innermost list around it, or else among the payload's documents. */
  readonly position: number;
}

export const NO_SURROUNDINGS: Surroundings = { outer: undefined, keys: undefined };

/** The records in the order of the payload. A broken one is given as its error. */
export function pickRecords(
  job: MappingJob,
  documents: readonly (DocumentNode | PayloadError)[],
  envelope: DocumentObject | undefined,
): (PickedRecord | PayloadError)[] {
  const picker = new RecordPicker(job);
  const around = envelope ? { outer: new OuterObject(envelope, undefined, true), keys: undefined } : NO_SURROUNDINGS;
  for (const [position, document] of documents.entries()) {
    if (document instanceof PayloadError) picker.records.push(document);
    else if (job.route.records.path.length > 0) picker.followPath(document, around, position);
    else picker.splitDocument(document, around, position);
  }
  checkRowCount(picker.records.length);
  return picker.records;
}

/** Whether `keep_if` rules out an object that has no records, such as a keep-alive. Only fields that it has count. */
export function isLeftOut(job: MappingJob, object: OuterObject): boolean {
  return job.route.records.keepIf.some(({ field, values }) => {
    let found: Scalar = job.valueOf(field) ?? null;
    for (let outer: OuterObject | undefined = object; outer && found === null; outer = outer.outer) {
      if (field.scope === "row" || (field.scope === "payload" && outer.isTop)) found = outer.find(field.name) ?? null;
    }
    return found !== null && !values.has(comparable(scalarValue(found)));
  });
}

class RecordPicker {
  readonly records: (PickedRecord | PayloadError)[] = [];
  readonly #job: MappingJob;
  /** Whether `rows_from` led anywhere in this document, if only to an empty list. */
  #hasPath = false;

  constructor(job: MappingJob) {
    this.#job = job;
  }

  /** Without `rows_from`, a list that holds objects is a list of records. Any other list is one record of values. */
  splitDocument(document: DocumentNode, around: Surroundings, position: number): void {
    const { records, time } = this.#job.route;
    if (!Array.isArray(document)) this.#add(document, around, position);
    else if (records.columns || time.step !== undefined) this.#follow(document, 0, around, position);
    else if (document.length > 0 && !document.some((item) => item instanceof Map))
      this.#add(document, around, position);
    else {
      for (const [index, item] of document.entries()) {
        if (item instanceof Map) this.#add(item, around, index);
        else if (item !== null) this.#addError(`item ${index + 1} of the list is not an object`);
      }
    }
  }

  followPath(document: DocumentNode, around: Surroundings, position: number): void {
    this.#hasPath = false;
    this.#follow(document, 0, around, position);
    if (this.#hasPath) return;
    const path = this.#job.route.records.path.map(({ name, isCapture }) => (isCapture ? `{${name}}` : name)).join(".");
    const keys =
      document instanceof Map ? `; its keys are ${quoted([...document.keys()].slice(0, 10).join(", "))}` : "";
    this.#addError(`the route has rows_from=${path}, but the payload has nothing there${keys}`, "route");
  }

  #follow(node: DocumentNode, depth: number, around: Surroundings, position: number): void {
    const step = this.#job.route.records.path[depth];
    if (Array.isArray(node) && (step || !this.#isRecord(node))) {
      this.#hasPath ||= node.length === 0;
      for (let index = 0; index < node.length; index++) this.#follow(node[index] ?? null, depth, around, index);
    } else if (!step) {
      this.#hasPath = true;
      if (node !== null) this.#add(node, around, position);
    } else if (node instanceof Map) {
      const outer = new OuterObject(node, around.outer, depth === 0);
      if (step.isCapture) this.#followKeys(node, depth, { outer, keys: around.keys }, position);
      else if (node.has(step.name))
        this.#follow(node.get(step.name) ?? null, depth + 1, { outer, keys: around.keys }, position);
      else if (isLeftOut(this.#job, outer)) {
        this.#hasPath = true;
        this.#job.filteredRecords++;
      }
    }
  }

  #followKeys(object: DocumentObject, depth: number, { outer, keys }: Surroundings, position: number): void {
    const { records, time, usedFields } = this.#job.route;
    const name = records.path[depth]?.name ?? "";
    this.#hasPath ||= object.size === 0;
    for (const [key, child] of object) {
      // A time or an id beside the records is not a record itself.
      const isUsed = (!time.field && TIME_KEY.test(key)) || usedFields.some((field) => field.name === key);
      if (!isUsed || !isScalar(child))
        this.#follow(child, depth + 1, { outer, keys: { name, key, earlier: keys } }, position);
      else this.#hasPath = true;
    }
  }

  /** Whether a list is one record, whose items `columns` names. */
  #isRecord(list: readonly DocumentNode[]): boolean {
    const { columns, parallelLists } = this.#job.route.records;
    if (!columns || list.length === 0) return false;
    const first = list.find((item) => item !== null) ?? null;
    if (parallelLists && Array.isArray(first)) return first.every(isScalar);
    return isScalar(first);
  }

  #add(node: DocumentNode, around: Surroundings, position: number): void {
    const { columns, parallelLists } = this.#job.route.records;
    const record =
      columns && !(node instanceof Map) ? this.#named(Array.isArray(node) ? node : [node], position) : node;
    if (record === undefined) return;
    if (parallelLists && record instanceof Map) this.#addSideBySide(record, around, position);
    else checkRowCount(this.records.push({ node: record, around, position }));
  }

  #named(items: readonly DocumentNode[], position: number): DocumentObject | undefined {
    const columns = this.#job.route.records.columns ?? [];
    if (items.length !== columns.length) {
      this.#addError(`record ${position + 1} has ${items.length} values, but the route has ${columns.length} columns`);
      return undefined;
    }
    const record: DocumentObject = new Map();
    for (const [index, name] of columns.entries()) if (name !== undefined) record.set(name, items[index] ?? null);
    return record;
  }

  /** One record for each position in the lists. The fields that are not lists are repeated in each. */
  #addSideBySide(record: DocumentObject, around: Surroundings, position: number): void {
    const lengths = new Map<number, string>();
    const template = this.#withoutExcludedLists(record, "", lengths);
    const [first, second] = lengths;
    if (first && second) {
      const counts = `${quoted(first[1])} has ${first[0]} items and ${quoted(second[1])} has ${second[0]}`;
      this.#addError(`${counts}, so parallel_lists cannot pair them; give the route an exclude for other lists`);
    } else if (!first) checkRowCount(this.records.push({ node: record, around, position }));
    else {
      checkRowCount(this.records.length + first[0]);
      for (let index = 0; index < first[0]; index++) {
        this.records.push({ node: this.#itemsAt(template, index), around, position: index });
      }
    }
  }

  /** Also notes, in `lengths`, the first list of each length. */
  #withoutExcludedLists(object: DocumentObject, prefix: string, lengths: Map<number, string>): DocumentObject {
    const kept: DocumentObject = new Map();
    for (const [key, child] of object) {
      const path = prefix + key;
      this.#job.context.budget.spend(path.length);
      if (Array.isArray(child)) {
        if (this.#job.route.values.exclude.some((pattern) => pattern.match(path))) continue;
        if (!lengths.has(child.length)) lengths.set(child.length, path);
      }
      kept.set(key, child instanceof Map ? this.#withoutExcludedLists(child, `${path}.`, lengths) : child);
    }
    return kept;
  }

  #itemsAt(object: DocumentObject, index: number): DocumentObject {
    this.#job.context.budget.spend(0, object.size);
    const items: DocumentObject = new Map();
    for (const [key, child] of object) {
      items.set(
        key,
        Array.isArray(child) ? (child[index] ?? null) : child instanceof Map ? this.#itemsAt(child, index) : child,
      );
    }
    return items;
  }

  #addError(reason: string, cause?: PayloadError["kind"]): void {
    this.#job.context.budget.spendOnProblem();
    this.records.push(new PayloadError(reason, cause));
  }
}
