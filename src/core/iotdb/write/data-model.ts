import type { Tablet } from "../batch/tablet.ts";
import type { TargetRows } from "../batch/target-rows.ts";
import type { RpcStatus } from "../client/rpc.ts";

/** With fewer devices, records save IoTDB less time than their own request may take. */
export const MIN_DEVICES_FOR_RECORDS = 100;

/** What differs between IoTDB's tree model and its table model. */
export interface DataModel {
  /** Whether one request can carry several tablets. */
  readonly takesManyTablets: boolean;
  /** Targets in groups that one `lookUp` can take. */
  lookupGroups(targets: readonly TargetRows[]): TargetRows[][];
  /** Brings the targets' schemas up to date for the names in their rows. */
  lookUp(targets: readonly TargetRows[]): Promise<RpcStatus | undefined>;
  /** True only if IoTDB shows that the whole group's tablets have the right types. It is cheaper than `lookUp`. */
  confirmTypes(targets: readonly TargetRows[]): Promise<boolean>;
  /** The tablets as a compressed batch must carry them. Undefined if only `insert` can write them. */
  forCompression(tablets: readonly Tablet[]): readonly Tablet[] | undefined;
  insert(tablets: readonly Tablet[], isAligned: boolean): Promise<RpcStatus>;
  /** Like `insert`, for tablets that have one row each. Only the tree model has it. */
  insertRecords?(tablets: readonly Tablet[], isAligned: boolean): Promise<RpcStatus>;
}

/** Splits items, in order, into groups that each stay within a total size. A larger item is alone. */
export function groupsWithin<T>(limit: number, items: Iterable<T>, sizeOf: (item: T) => number): T[][] {
  const groups: T[][] = [];
  let total = Number.POSITIVE_INFINITY;
  for (const item of items) {
    const size = sizeOf(item);
    total += size;
    if (total <= limit) groups.at(-1)?.push(item);
    else {
      groups.push([item]);
      total = size;
    }
  }
  return groups;
}
