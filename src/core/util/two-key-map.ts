interface OnlyEntry<V> {
  readonly key: string;
  readonly value: V;
}

/** A map with two keys, where most first keys have only one second key. Those do without a Map of their own. */
export class TwoKeyMap<V> {
  readonly #entries = new Map<string, OnlyEntry<V> | Map<string, V>>();
  /** The same first key is often asked for many times in a row. */
  #lastFirst: string | undefined;
  #lastEntry: OnlyEntry<V> | Map<string, V> | undefined;

  get(first: string, second: string): V | undefined {
    const entry = this.#entryOf(first);
    if (entry instanceof Map) return entry.get(second);
    return entry?.key === second ? entry.value : undefined;
  }

  /** The second key, if the first has only one. */
  onlyKeyOf(first: string): string | undefined {
    const entry = this.#entryOf(first);
    return entry instanceof Map ? undefined : entry?.key;
  }

  set(first: string, second: string, value: V): void {
    this.#lastFirst = undefined;
    const entry = this.#entries.get(first);
    if (entry instanceof Map) entry.set(second, value);
    else if (!entry || entry.key === second) this.#entries.set(first, { key: second, value });
    else this.#entries.set(first, new Map([[entry.key, entry.value]]).set(second, value));
  }

  #entryOf(first: string): OnlyEntry<V> | Map<string, V> | undefined {
    if (first !== this.#lastFirst) this.#lastEntry = this.#entries.get(first);
    this.#lastFirst = first;
    return this.#lastEntry;
  }
}
