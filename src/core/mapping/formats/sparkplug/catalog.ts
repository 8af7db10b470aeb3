import { MAX_NAME_LENGTH } from "../../../model/limits.ts";
import type { SparkplugMetric } from "./decode.ts";

type CatalogEntry = [name: string, datatype: number, alias?: string];

/** What one birth says about its metrics, since data messages may carry only an alias and a value. */
export class Catalog {
  readonly #names = new Map<string, string>();
  readonly #datatypes = new Map<string, number>();

  /** Takes text from `catalogText`. */
  constructor(text: string) {
    for (const [name, datatype, alias] of JSON.parse(text) as CatalogEntry[]) {
      this.#datatypes.set(name, datatype);
      // An alias that two metrics share stands for neither.
      if (alias !== undefined) this.#names.set(alias, (this.#names.get(alias) ?? name) === name ? name : "");
    }
  }

  nameOf(alias: number | bigint): string | undefined {
    return this.#names.get(String(alias)) || undefined;
  }

  datatypeOf(name: string): number | undefined {
    return this.#datatypes.get(name);
  }
}

/** The name of a template's member. It is cut where it is too long to be stored anyway. */
export function memberName(parent: string, name: string): string {
  return (parent === "" ? name : `${parent}/${name}`).slice(0, MAX_NAME_LENGTH + 1);
}

/** A birth without its values, so that a rebirth that changes nothing gives the same text. */
export function catalogText(metrics: readonly SparkplugMetric[]): string {
  return JSON.stringify(entriesOf(metrics, ""));
}

function entriesOf(metrics: readonly SparkplugMetric[], parent: string): CatalogEntry[] {
  return metrics.flatMap(({ name: own, datatype = 0, alias, encoded }): CatalogEntry[] => {
    if (!own || (encoded?.field === "template" && encoded.value.isDefinition)) return [];
    const name = memberName(parent, own);
    const members = encoded?.field === "template" ? entriesOf(encoded.value.metrics, name) : [];
    return [alias === undefined ? [name, datatype] : [name, datatype, String(alias)], ...members];
  });
}
