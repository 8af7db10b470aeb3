type Entry<K, V> = { readonly key: K; readonly value: V };

/**
 * A cache for keys that come and go, such as those made from client ids. It forgets what has not been asked for in a
 * while, so it stays as small as the keys in use, where a BoundedMap would slowly fill with dead ones.
 */
export class RecentlyUsedMap<K, V> {
  readonly #lifetime: number;
  /** Each entry holds the key it was set with, since an equal string may be a slice of a far larger one. */
  #young = new Map<K, Entry<K, V>>();
  #old = new Map<K, Entry<K, V>>();
  #lookups = 0;

  /** An entry is kept for at least `lifetime` lookups since its last, and for at most twice as many. */
  constructor(lifetime: number) {
    this.#lifetime = lifetime;
  }

  get(key: K): V | undefined {
    if (++this.#lookups > this.#lifetime) this.#age();
    return (this.#young.get(key) ?? this.#revive(key))?.value;
  }

  /** For a key that `get` has just missed. */
  set(key: K, value: V): void {
    this.#young.set(key, { key, value });
  }

  clear(): void {
    this.#young.clear();
    this.#old.clear();
  }

  #age(): void {
    this.#old = this.#young;
    this.#young = new Map();
    this.#lookups = 1;
  }

  #revive(key: K): Entry<K, V> | undefined {
    const entry = this.#old.get(key);
    if (entry) this.#young.set(entry.key, entry);
    return entry;
  }
}
