type KeyAndValue<K, V> = { readonly key: K; readonly value: V };

/** With more keys in use, entries are kept for more lookups. So keys that are used one after another all stay. */
const LOOKUPS_PER_KEY = 8;

/**
 * A cache for keys that come and go, such as those made from client ids. It forgets what has not been asked for in a
 * while, so it stays as small as the keys in use, where a BoundedMap would slowly fill with dead ones.
 */
export class RecentlyUsedMap<K, V> {
  readonly #minLifetime: number;
  readonly #maxSize: number;
  /** Each entry holds the key it was set with, since an equal string may be a slice of a far larger one. */
  #recent = new Map<K, KeyAndValue<K, V>>();
  #older = new Map<K, KeyAndValue<K, V>>();
  #lookupsLeft: number;

  /** An entry is kept for at least `minLifetime` lookups since its last. At most twice `maxSize` entries are kept. */
  constructor(minLifetime = 10_000, maxSize = 25_000) {
    this.#minLifetime = minLifetime;
    this.#maxSize = maxSize;
    this.#lookupsLeft = minLifetime;
  }

  get(key: K): V | undefined {
    if (this.#lookupsLeft === 0 || this.#recent.size >= this.#maxSize) this.#dropOlder();
    this.#lookupsLeft--;
    return (this.#recent.get(key) ?? this.#keepRecent(key))?.value;
  }

  /** For a key that `get` has just missed. */
  set(key: K, value: V): void {
    this.#recent.set(key, { key, value });
  }

  clear(): void {
    this.#recent.clear();
    this.#older.clear();
  }

  #dropOlder(): void {
    this.#older = this.#recent;
    this.#recent = new Map();
    this.#lookupsLeft = Math.max(this.#minLifetime, LOOKUPS_PER_KEY * this.#older.size);
  }

  #keepRecent(key: K): KeyAndValue<K, V> | undefined {
    const entry = this.#older.get(key);
    if (entry) this.#recent.set(entry.key, entry);
    return entry;
  }
}
