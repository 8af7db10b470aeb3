type KeyAndValue<K, V> = { readonly key: K; readonly value: V };

/**
 * A cache for keys that come and go, such as those made from client ids. It forgets what has not been asked for in a
 * while, so it stays as small as the keys in use, where a BoundedMap would slowly fill with dead ones.
 */
export class RecentlyUsedMap<K, V> {
  readonly #lifetime: number;
  /** Each entry holds the key it was set with, since an equal string may be a slice of a far larger one. */
  #recent = new Map<K, KeyAndValue<K, V>>();
  #older = new Map<K, KeyAndValue<K, V>>();
  #lookups = 0;

  /** An entry is kept for at least `lifetime` lookups since its last, and for at most twice as many. */
  constructor(lifetime: number) {
    this.#lifetime = lifetime;
  }

  get(key: K): V | undefined {
    if (++this.#lookups > this.#lifetime) this.#dropOlder();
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
    this.#lookups = 1;
  }

  #keepRecent(key: K): KeyAndValue<K, V> | undefined {
    const entry = this.#older.get(key);
    if (entry) this.#recent.set(entry.key, entry);
    return entry;
  }
}
