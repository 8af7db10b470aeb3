import { splitPath } from "../../model/names.ts";
import type { TargetRows } from "./target-rows.ts";

/**
 * A path is a series or has series below it, never both. If one request asks for both, IoTDB picks one at random.
 * These are the devices that conflict with an earlier one. They are sent after it, so the first to arrive is stored.
 */
export function conflictsWithEarlierPath(targets: readonly TargetRows[]): Set<TargetRows> {
  const conflicting = new Set<TargetRows>();
  const seriesPaths = new Set<string>();
  const parentPaths = new Set<string>();
  for (const target of targets) {
    if (target.shape.model !== "tree") continue;
    const series = target.names.map((name) => `${target.path}.${name}`);
    const parents = splitPath(target.path).map((_, index, levels) => levels.slice(0, index + 1).join("."));
    if (series.some((path) => parentPaths.has(path)) || parents.some((path) => seriesPaths.has(path))) {
      conflicting.add(target);
    } else {
      for (const path of series) seriesPaths.add(path);
      for (const path of parents) parentPaths.add(path);
    }
  }
  return conflicting;
}
