interface Entry<V> {
  readonly value: V;
  /** The last period in which it was asked for. */
  period: number;
}

/** With more keys in use, entries are kept for more lookups. So keys that are used one after another all stay. */
const LOOKUPS_PER_KEY = 8;

/**
 * A cache for keys that come and go, such as those made from client ids. It forgets what has not been asked for in a
 * while, so it stays as small as the keys in use, where a BoundedMap would slowly fill with dead ones.
 */
export class RecentlyUsedMap<K, V> {
  readonly #minLifetime: number;
  readonly #maxSize: number;
  readonly #entries = new Map<K, Entry<V>>();
  #period = 0;
  #keysInPeriod = 0;
  #lookupsLeft: number;

  /** An entry is kept for at least `minLifetime` lookups since its last. At most twice `maxSize` entries are kept. */
  constructor(minLifetime = 10_000, maxSize = 25_000) {
    this.#minLifetime = minLifetime;
    this.#maxSize = maxSize;
    this.#lookupsLeft = minLifetime;
  }

  get(key: K): V | undefined {
    if (this.#lookupsLeft === 0 || this.#keysInPeriod >= this.#maxSize) this.#endPeriod();
    this.#lookupsLeft--;
    const entry = this.#entries.get(key);
    if (entry && entry.period !== this.#period) {
      entry.period = this.#period;
      this.#keysInPeriod++;
    }
    return entry?.value;
  }

  /** For a key that `get` has just missed. */
  set(key: K, value: V): void {
    this.#entries.set(key, { value, period: this.#period });
    this.#keysInPeriod++;
  }

  clear(): void {
    this.#entries.clear();
    this.#keysInPeriod = 0;
  }

  #endPeriod(): void {
    for (const [key, { period }] of this.#entries) if (period !== this.#period) this.#entries.delete(key);
    this.#period++;
    this.#keysInPeriod = 0;
    this.#lookupsLeft = Math.max(this.#minLifetime, LOOKUPS_PER_KEY * this.#entries.size);
  }
}
