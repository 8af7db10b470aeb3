/** The types of existing series, for `explain`. The writer's own cache is only read here, never changed. */
import { type DataType, type Shape, targetKey, targetOf } from "../model/row.ts";
import type { Clock } from "../ports.ts";
import { SchemaCache } from "./batch/schema-cache.ts";
import { TargetRows } from "./batch/target-rows.ts";
import type { NodeSessions } from "./client/node-sessions.ts";
import { OutageError, type SeriesType } from "./contract.ts";
import { TableModel } from "./write/table-model.ts";
import { TreeModel } from "./write/tree-model.ts";

export function cachedTypes(cache: SchemaCache, shapes: readonly Shape[]): SeriesType[] {
  return shapes.flatMap((shape) => {
    const known = cache.find(shape)?.series;
    return shape.names.flatMap((name): [string, DataType][] => {
      const type = known?.get(name)?.type;
      return type ? [[`${targetOf(shape)}.${name}`, type]] : [];
    });
  });
}

/** Looks the series up in the same way as a write does. */
export async function readTypes(sessions: NodeSessions, clock: Clock, shapes: readonly Shape[]): Promise<SeriesType[]> {
  const cache = new SchemaCache();
  const targets = [...Map.groupBy(shapes, targetKey)].map(([key, [first, ...others]]) => {
    const target = new TargetRows(first as Shape, cache.getOrAdd(key));
    target.shapes.push(...others);
    return target;
  });
  const models = {
    tree: new TreeModel(sessions.tree, clock, sessions.frameBytes),
    table: sessions.tables && new TableModel(sessions.tables, clock, sessions.frameBytes),
  };
  for (const [name, ofModel] of Map.groupBy(targets, ({ shape }) => shape.model)) {
    for (const group of models[name]?.lookupGroups(ofModel) ?? []) {
      const failure = await models[name]?.lookUp(group);
      if (failure) throw new OutageError("server", `IoTDB answered ${failure.code}: ${failure.message}`);
    }
  }
  return cachedTypes(cache, shapes);
}
