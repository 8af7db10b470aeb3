import { splitPath } from "../model/names.ts";
import type { IotdbSession } from "./client/session.ts";
import { listedPath, sqlBelowRoot } from "./client/sql.ts";
import { groupsWithin } from "./write/data-model.ts";

const MAX_QUERY_CHARACTERS = 4096;

/**
 * Which of these paths have series below them. It reads the header of a query that finds no rows, since that needs no
 * right to read the schema. A path that IoTDB will not answer for counts as having none.
 */
export async function findDevices(session: IotdbSession, paths: readonly string[]): Promise<Set<string>> {
  const parents = new Set<string>();
  for (const group of groupsWithin(MAX_QUERY_CHARACTERS, paths, (path) => 2 * path.length)) {
    const from = group.map((path) => `root.${sqlBelowRoot(path)}`).join();
    const { columns, failure } = await session.query(`SELECT ** FROM ${from} WHERE time < 0 AND time > 0`);
    for (const series of failure ? [] : columns) {
      const levels = splitPath(listedPath(series));
      for (let length = 2; length < levels.length; length++) parents.add(levels.slice(0, length).join("."));
    }
  }
  return new Set(paths.filter((path) => parents.has(listedPath(path))));
}
