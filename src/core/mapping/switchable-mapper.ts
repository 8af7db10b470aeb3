import type { Precision } from "../model/row.ts";
import type { Mapped, Mapper } from "./contract.ts";

/** One Mapper for the other stages to keep, while a reload replaces the routes behind it. */
export class SwitchableMapper implements Mapper {
  #current: Mapper;
  #earlierSharedTimes = 0;

  constructor(first: Mapper) {
    this.#current = first;
  }

  get sharedTimes(): number {
    return this.#earlierSharedTimes + this.#current.sharedTimes;
  }

  stores(topic: string, hash?: number): boolean {
    return this.#current.stores(topic, hash);
  }

  map(...args: Parameters<Mapper["map"]>): Promise<Mapped> {
    return this.#current.map(...args);
  }

  knownRowReader(precision: Precision): ReturnType<Mapper["knownRowReader"]> {
    return this.#current.knownRowReader(precision);
  }

  switchTo(next: Mapper): void {
    this.#earlierSharedTimes = this.sharedTimes;
    this.#current = next;
  }
}
