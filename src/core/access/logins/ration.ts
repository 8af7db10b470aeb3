import type { Clock } from "../../ports.ts";
import { BoundedMap } from "../../util/bounded-map.ts";

const BURST = 4;
const MAX_KEYS = 10_000;

/** Spares a metered uplink: the same question may be asked a few times in a row, and then once an interval. */
export class Ration {
  readonly #clock: Clock;
  readonly #interval: number;
  readonly #paidUpAt = new BoundedMap<string, number>(MAX_KEYS);

  constructor(clock: Clock, interval: number) {
    this.#clock = clock;
    this.#interval = interval;
  }

  take(key: string): boolean {
    const now = this.#clock.monotonic();
    const paidUpAt = Math.max(now, this.#paidUpAt.get(key) ?? now) + this.#interval;
    if (paidUpAt - now > BURST * this.#interval) return false;
    this.#paidUpAt.set(key, paidUpAt);
    return true;
  }

  clear(): void {
    this.#paidUpAt.clear();
  }
}
