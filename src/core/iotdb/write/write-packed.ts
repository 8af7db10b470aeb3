import { isAlignedTarget, type SchemaCache } from "../batch/schema-cache.ts";
import type { Tablet } from "../batch/tablet.ts";
import type { RpcStatus } from "../client/rpc.ts";
import { failureOf } from "../client/status.ts";
import type { WriteContext } from "./batch-write.ts";
import { type DataModel, MIN_DEVICES_FOR_RECORDS } from "./data-model.ts";

/**
 * Sends the tablets of packed rows, and returns whether IoTDB stored them all. It does not look for the cause of a
 * failure: batch-write.ts does that when the rows are sent again. Throws OutageError.
 */
export async function writePackedTablets(
  all: readonly Tablet[],
  models: { readonly tree: DataModel; readonly table: DataModel | undefined },
  schemas: SchemaCache,
  context: WriteContext,
): Promise<boolean> {
  if (all.some(({ bytes }) => bytes > context.frameBytes)) return false;
  const byKind = Map.groupBy(all, ({ shape }) => {
    if (shape.model === "table") return "table";
    return isAlignedTarget(shape, schemas.find(shape)) ? "aligned" : "plain";
  });
  for (const [kind, tablets] of byKind) {
    const model = kind === "table" ? models.table : models.tree;
    if (!model || !(await writeToModel(tablets, kind !== "plain", model, context))) return false;
  }
  return true;
}

async function writeToModel(
  tablets: readonly Tablet[],
  isAligned: boolean,
  model: DataModel,
  { compressor, throwIfOutage }: WriteContext,
): Promise<boolean> {
  const isStored = async (status: RpcStatus): Promise<boolean> => {
    const failure = failureOf(status);
    if (failure) await throwIfOutage(failure);
    return !failure;
  };

  let rest = tablets;
  if (compressor && (await compressor.prepare())) {
    const prepared = tablets.map((tablet) => model.forCompression([tablet]));
    const compressible = prepared.flatMap((one) => one ?? []);
    if (compressible.length > 0 && !(await compressor.send(compressible, isAligned))) return false;
    rest = tablets.filter((_, index) => !prepared[index]);
  }
  const singleRows = rest.filter(({ times }) => times.length === 1);
  if (model.insertRecords && singleRows.length >= MIN_DEVICES_FOR_RECORDS) {
    if (!(await isStored(await model.insertRecords(singleRows, isAligned)))) return false;
    rest = rest.filter(({ times }) => times.length > 1);
  }
  for (const request of model.takesManyTablets ? [rest] : rest.map((tablet) => [tablet])) {
    if (request.length > 0 && !(await isStored(await model.insert(request, isAligned)))) return false;
  }
  return true;
}
