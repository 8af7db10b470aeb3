import { CompactMap } from "./compact-map.ts";

/** A map with two keys, where most first keys have only one second key. The second is the value's own `key`. */
export class TwoKeyMap<V extends { readonly key: string }> {
  readonly #entries = new CompactMap<V | CompactMap<V>>();

  /** `hash` is the `keyHash` of the first key, if the caller has it. */
  get(first: string, second: string, hash?: number): V | undefined {
    const entry = this.#entries.get(first, hash);
    if (entry instanceof CompactMap) return entry.get(second);
    return entry?.key === second ? entry : undefined;
  }

  /** The value, if the first key has only one. */
  getOnly(first: string, hash?: number): V | undefined {
    const entry = this.#entries.get(first, hash);
    return entry instanceof CompactMap ? undefined : entry;
  }

  set(first: string, value: V): void {
    const entry = this.#entries.get(first);
    if (entry instanceof CompactMap) entry.set(value.key, value);
    else if (!entry || entry.key === value.key) this.#entries.set(first, value);
    else {
      const both = new CompactMap<V>();
      for (const one of [entry, value]) both.set(one.key, one);
      this.#entries.set(first, both);
    }
  }
}
