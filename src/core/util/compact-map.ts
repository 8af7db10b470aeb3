import { equalsSpelling, hashBytes, hashText } from "./byte-ranges.ts";

/** Clients choose the keys, and must not be able to choose some that collide. No result depends on the seed. */
const SEED = Math.floor(Math.random() * 2 ** 30);
/** Up to this many keys are simply compared one by one. */
const MAX_WITHOUT_SLOTS = 8;
/** A slot has a few bits of its key's hash below the number of its entry, so that few keys have to be compared. */
const CHECK_BITS = 7;
const CHECK_MASK = 2 ** CHECK_BITS - 1;

/** A key that is looked up often can keep its hash beside it. */
export function keyHash(key: string): number {
  return hashText(SEED, key);
}

/**
 * A map from text, for what is kept about each of thousands of topics or devices. Bun's own Map takes up to 170 bytes an
 * entry, and over 400 when it has only one. This takes about 30, and so more of it stays in the processor's cache.
 */
export class CompactMap<V> {
  size = 0;
  readonly #limit: number;
  /** Keys and values in turn, in the order in which they were added. A deleted key is undefined. */
  #entries: (string | V | undefined)[] = [];
  /** No entry before this place is in use. */
  #oldest = 0;
  /** A hash table of the entries' numbers, from 1. If a slot is taken, the next one is used. */
  #slots: Int32Array | undefined;
  /** The same key is often asked for several times in a row. */
  #lastHash = -1;
  #lastPlace = 0;

  /** With `limit` keys, it forgets the oldest to make room for a new one. The default is the most that it can hold. */
  constructor(limit = 2 ** 22) {
    this.#limit = limit;
  }

  get(key: string, hash?: number): V | undefined {
    const at = this.#placeOf(key, hash);
    return at < 0 ? undefined : (this.#entries[at + 1] as V);
  }

  /** For the key that has one character for each of these bytes. It saves making that string. */
  getByBytes(bytes: Uint8Array, start: number, end: number): V | undefined {
    const entries = this.#entries;
    const lastKey = entries[this.#lastPlace] as string | undefined;
    if (lastKey !== undefined && equalsSpelling(lastKey, bytes, start, end)) return entries[this.#lastPlace + 1] as V;
    const slots = this.#slots ?? this.#rebuild();
    const hash = hashBytes(SEED, bytes, start, end);
    for (let slot = firstSlot(slots, hash); slots[slot] !== 0; slot = (slot + 1) & (slots.length - 1)) {
      const at = placeIn(slots[slot] as number, hash);
      const key = at < 0 ? undefined : (entries[at] as string | undefined);
      if (key === undefined || !equalsSpelling(key, bytes, start, end)) continue;
      this.#lastHash = hash;
      this.#lastPlace = at;
      return entries[at + 1] as V;
    }
    return undefined;
  }

  has(key: string): boolean {
    return this.#placeOf(key) >= 0;
  }

  set(key: string, value: V, hash?: number): void {
    const at = this.#placeOf(key, hash);
    if (at >= 0) this.#entries[at + 1] = value;
    else this.#add(key, value, hash);
  }

  delete(key: string): void {
    const at = this.#placeOf(key);
    if (at >= 0) this.#deleteAt(at);
  }

  /** It keeps its slots, since it will probably be filled again. */
  clear(): void {
    this.#entries = [];
    this.#slots?.fill(0);
    this.size = this.#oldest = 0;
  }

  /** Oldest first. Meanwhile, keys may be changed or deleted, but not added. */
  *[Symbol.iterator](): Generator<[string, V]> {
    const entries = this.#entries;
    for (let at = this.#oldest; at < entries.length; at += 2) {
      if (entries[at] !== undefined) yield [entries[at] as string, entries[at + 1] as V];
    }
  }

  /** A copy, oldest first. */
  values(): V[] {
    const entries = this.#entries;
    const values = new Array<V>(this.size);
    for (let at = this.#oldest, next = 0; at < entries.length; at += 2) {
      if (entries[at] !== undefined) values[next++] = entries[at + 1] as V;
    }
    return values;
  }

  #placeOf(key: string, hash?: number): number {
    const isLast = hash === this.#lastHash && this.#entries[this.#lastPlace] === key;
    return isLast ? this.#lastPlace : this.#search(key, hash);
  }

  #search(key: string, knownHash: number | undefined): number {
    const entries = this.#entries;
    const slots = this.#slots;
    if (!slots) {
      for (let at = 0; at < entries.length; at += 2) if (entries[at] === key) return at;
      return -1;
    }
    const hash = knownHash ?? keyHash(key);
    for (let slot = firstSlot(slots, hash); slots[slot] !== 0; slot = (slot + 1) & (slots.length - 1)) {
      const at = placeIn(slots[slot] as number, hash);
      if (at < 0 || entries[at] !== key) continue;
      this.#lastHash = hash;
      this.#lastPlace = at;
      return at;
    }
    return -1;
  }

  #add(key: string, value: V, hash: number | undefined): void {
    if (this.size >= this.#limit) this.#deleteOldest();
    const count = this.#entries.length / 2;
    if (count >= (this.#slots ? 0.75 * this.#slots.length : MAX_WITHOUT_SLOTS)) this.#rebuild();
    // A list that starts with its first items gets no spare room.
    if (this.#entries.length === 0) this.#entries = [key, value];
    else this.#entries.push(key, value);
    this.size++;
    if (this.#slots) fillSlot(this.#slots, hash ?? keyHash(key), this.#entries.length / 2);
  }

  #deleteOldest(): void {
    while (this.#entries[this.#oldest] === undefined) this.#oldest += 2;
    this.#deleteAt(this.#oldest);
  }

  /** The slot stays until the next rebuild, since other keys may be found behind it. */
  #deleteAt(at: number): void {
    this.#entries[at] = this.#entries[at + 1] = undefined;
    this.size--;
  }

  /** Closes the gaps of deleted entries, and makes slots of which at most half are taken. */
  #rebuild(): Int32Array {
    const entries = this.#entries;
    const slots = new Int32Array(2 ** (33 - Math.clz32(Math.max(this.size, MAX_WITHOUT_SLOTS))));
    let end = 0;
    for (let at = this.#oldest; at < entries.length; at += 2) {
      const key = entries[at] as string | undefined;
      if (key === undefined) continue;
      entries[end++] = key;
      entries[end++] = entries[at + 1];
      fillSlot(slots, keyHash(key), end / 2);
    }
    entries.length = end;
    this.#oldest = 0;
    this.#slots = slots;
    return slots;
  }
}

/** The highest bits of this product depend on all bits of the hash. The number of slots is a power of two. */
function firstSlot(slots: Int32Array, hash: number): number {
  return Math.imul(hash, 0x9e3779b1) >>> (Math.clz32(slots.length) + 1);
}

function fillSlot(slots: Int32Array, hash: number, entry: number): void {
  let slot = firstSlot(slots, hash);
  while (slots[slot] !== 0) slot = (slot + 1) & (slots.length - 1);
  slots[slot] = (entry << CHECK_BITS) | (hash & CHECK_MASK);
}

/** Where a slot's entry is, or -1 if its key cannot have this hash. */
function placeIn(slot: number, hash: number): number {
  return ((slot ^ hash) & CHECK_MASK) === 0 ? 2 * ((slot >> CHECK_BITS) - 1) : -1;
}
