import type { ByteRange } from "../util/byte-ranges.ts";
import { type MemoryOptions, sizeFor } from "../util/memory.ts";

/** For each topic, as long as there is room. */
export const MAX_KEPT_PAYLOADS = 20;
/** Of a longer payload, only the start is kept. */
export const MAX_KEPT_BYTES = 256 * 1024;
export const NO_PAYLOAD = -1;

const MIN_CAPACITY = 64 * 1024;
const MAX_CAPACITY = { usual: 4 * 2 ** 20, lowMemory: 2 * 2 ** 20 };
/** With more room, the payloads that are worth keeping are moved less often. */
const ROOM_PER_KEPT_BYTE = { usual: 10, lowMemory: 5 };
/** Compacting frees at least a quarter of the buffer, so that it runs seldom. */
const MAX_LIVE_SHARE = 0.75;

/** The places of the fields in the header before each payload. `OWNER` is set only while compacting. */
const PREVIOUS = 0;
const OWNER = 4;
const SIZE = 8;
const TIME = 12;
const HEADER_BYTES = 20;

export interface PayloadOwner {
  /** Where the owner's newest payload is in the buffer, or NO_PAYLOAD. */
  newestPayload: number;
}

export interface KeptPayload {
  /** On the monotonic clock. */
  readonly time: number;
  /** The size that was published. It is more than `bytes.length` if the payload was cut. */
  readonly size: number;
  readonly bytes: Uint8Array;
}

/**
 * The latest payloads of all topics, in one buffer, so that keeping one allocates nothing. Payloads are appended, and
 * each points to the previous one of its topic. When the buffer is full, those worth keeping are moved to its start.
 * So a busy topic never pushes out the latest payload of a quiet one.
 */
export class PayloadBuffer {
  readonly #owners: () => readonly PayloadOwner[];
  readonly #maxCapacity: number;
  readonly #roomPerKeptByte: number;
  #bytes = new Uint8Array(0);
  #view = new DataView(this.#bytes.buffer);
  #end = 0;

  constructor(owners: () => readonly PayloadOwner[], memory?: MemoryOptions) {
    this.#maxCapacity = sizeFor(memory, MAX_CAPACITY);
    this.#roomPerKeptByte = sizeFor(memory, ROOM_PER_KEPT_BYTE);
    this.#owners = owners;
  }

  add(owner: PayloadOwner, payload: ByteRange, time: number): void {
    const length = HEADER_BYTES + Math.min(payload.length, MAX_KEPT_BYTES);
    if (this.#end + length > this.#bytes.length) this.#makeRoom(length);
    const at = this.#end;
    const view = this.#view;
    view.setInt32(at + PREVIOUS, owner.newestPayload, true);
    view.setInt32(at + SIZE, payload.length, true);
    view.setFloat64(at + TIME, time, true);
    if (payload.length <= MAX_KEPT_BYTES) payload.copyTo(this.#bytes, at + HEADER_BYTES);
    else this.#bytes.set(payload.view().subarray(0, MAX_KEPT_BYTES), at + HEADER_BYTES);
    owner.newestPayload = at;
    this.#end = at + length;
  }

  /** Copies of an owner's payloads, newest first. */
  read(owner: PayloadOwner, limit: number): KeptPayload[] {
    return this.#placesOf(owner, limit).map((at) => ({
      time: this.#timeAt(at),
      size: this.#view.getInt32(at + SIZE, true),
      bytes: this.#bytes.slice(at + HEADER_BYTES, at + this.#lengthAt(at)),
    }));
  }

  /** When an owner's payloads arrived, newest first. */
  times(owner: PayloadOwner): number[] {
    return this.#placesOf(owner, MAX_KEPT_PAYLOADS).map((at) => this.#timeAt(at));
  }

  #placesOf(owner: PayloadOwner, limit: number): number[] {
    const places: number[] = [];
    for (let at = owner.newestPayload; at !== NO_PAYLOAD && places.length < limit; at = this.#previous(at)) {
      places.push(at);
    }
    return places;
  }

  #previous(at: number): number {
    return this.#view.getInt32(at + PREVIOUS, true);
  }

  #timeAt(at: number): number {
    return this.#view.getFloat64(at + TIME, true);
  }

  #lengthAt(at: number): number {
    return HEADER_BYTES + Math.min(this.#view.getInt32(at + SIZE, true), MAX_KEPT_BYTES);
  }

  #makeRoom(length: number): void {
    this.#compact(this.#owners());
    const wanted = Math.min(this.#maxCapacity, Math.max(MIN_CAPACITY, this.#roomPerKeptByte * (this.#end + length)));
    if (wanted <= this.#bytes.length) return;
    const larger = new Uint8Array(Math.min(this.#maxCapacity, Math.max(wanted, 2 * this.#bytes.length)));
    larger.set(this.#bytes.subarray(0, this.#end));
    this.#bytes = larger;
    this.#view = new DataView(larger.buffer);
  }

  #compact(owners: readonly PayloadOwner[]): void {
    const view = this.#view;
    const { depth, bytes } = this.#chooseDepth(owners);
    const places: number[] = [];
    for (let index = 0; index < owners.length; index++) {
      const owner = owners[index] as PayloadOwner;
      for (let at = owner.newestPayload, age = 0; at !== NO_PAYLOAD && age < depth; at = this.#previous(at), age++) {
        view.setInt32(at + OWNER, index, true);
        places.push(at);
      }
      owner.newestPayload = NO_PAYLOAD;
    }
    // If even one payload for each topic is too much, the oldest are dropped.
    let excess = bytes - MAX_LIVE_SHARE * this.#maxCapacity;
    let end = 0;
    // Payloads that lie side by side are moved together.
    let [runStart, runEnd] = [0, 0];
    for (const at of new Int32Array(places).sort()) {
      const length = this.#lengthAt(at);
      if (excess > 0) {
        excess -= length;
        continue;
      }
      const owner = owners[view.getInt32(at + OWNER, true)] as PayloadOwner;
      view.setInt32(at + PREVIOUS, owner.newestPayload, true);
      if (at > runEnd) {
        this.#moveRun(runStart, runEnd, end);
        runStart = at;
      }
      runEnd = at + length;
      owner.newestPayload = end;
      end += length;
    }
    this.#moveRun(runStart, runEnd, end);
    this.#end = end;
  }

  #moveRun(start: number, end: number, newEnd: number): void {
    if (newEnd < end) this.#bytes.copyWithin(newEnd - (end - start), start, end);
  }

  /** How many payloads of each topic fit, which is at least one, and the most bytes that they take. */
  #chooseDepth(owners: readonly PayloadOwner[]): { depth: number; bytes: number } {
    if (this.#end <= MAX_LIVE_SHARE * this.#maxCapacity) return { depth: MAX_KEPT_PAYLOADS, bytes: this.#end };
    const bytesByAge = new Array<number>(MAX_KEPT_PAYLOADS).fill(0);
    for (const { newestPayload } of owners) {
      for (let at = newestPayload, age = 0; at !== NO_PAYLOAD && age < MAX_KEPT_PAYLOADS; at = this.#previous(at)) {
        bytesByAge[age] = (bytesByAge[age] ?? 0) + this.#lengthAt(at);
        age++;
      }
    }
    let bytes = 0;
    for (const [depth, more] of bytesByAge.entries()) {
      if (depth > 0 && bytes + more > MAX_LIVE_SHARE * this.#maxCapacity) return { depth, bytes };
      bytes += more;
    }
    return { depth: MAX_KEPT_PAYLOADS, bytes };
  }
}
