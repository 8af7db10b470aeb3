import { splitPath } from "../../model/names.ts";
import type { Parcel } from "./parcel.ts";

/**
 * A path is a series or has series below it, never both, and within one request IoTDB picks at random.
 * These are the parcels that clash with an earlier one. Sent after it, they lose, as they would one by one.
 */
export function laterInClash(parcels: readonly Parcel[]): Set<Parcel> {
  const later = new Set<Parcel>();
  const leaves = new Set<string>();
  const branches = new Set<string>();
  for (const parcel of parcels) {
    if (parcel.shape.model !== "tree") continue;
    const series = parcel.names.map((name) => `${parcel.target}.${name}`);
    const above = splitPath(parcel.target).map((_, index, levels) => levels.slice(0, index + 1).join("."));
    if (series.some((path) => branches.has(path)) || above.some((path) => leaves.has(path))) later.add(parcel);
    else {
      for (const path of series) leaves.add(path);
      for (const path of above) branches.add(path);
    }
  }
  return later;
}
