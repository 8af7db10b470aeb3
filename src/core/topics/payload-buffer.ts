import type { ByteRange } from "../util/byte-ranges.ts";
import { type MemoryOptions, sizeFor } from "../util/memory.ts";

/** For each topic, as long as there is room. */
export const MAX_KEPT_PAYLOADS = 20;
/** Of a longer payload, only the start is kept. */
export const MAX_KEPT_BYTES = 256 * 1024;

const MIN_CAPACITY = 64 * 1024;
const MAX_CAPACITY = { usual: 4 * 2 ** 20, lowMemory: 2 * 2 ** 20 };
/** With more room, the payloads that are worth keeping are moved less often. */
const ROOM_PER_KEPT_BYTE = { usual: 10, lowMemory: 5 };
/** Compacting frees at least a quarter of the buffer, so that it runs seldom. */
const MAX_LIVE_SHARE = 0.75;

/** The fields of the header before each payload. `ROOM` is the longest payload that fits there. */
const NEXT = 0;
const ROOM = 4;
const SIZE = 8;
const TIME = 12;
const HEADER_BYTES = 20;
/** While compacting, this field says where the payload will be moved to. */
const NEW_PLACE = ROOM;

export interface PayloadOwner {
  payloadCount: number;
  /** Places in the buffer. They mean nothing while the count is 0. */
  oldestPayload: number;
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
 * The latest payloads of all topics, in one buffer, so that keeping one allocates nothing. Each points to the next of
 * its topic. A new one replaces the oldest that its topic no longer needs, if it fits there, and is otherwise appended.
 * When the buffer is full, those worth keeping are moved to its start. So a busy topic never pushes out the latest
 * payload of a quiet one.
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
    const kept = Math.min(payload.length, MAX_KEPT_BYTES);
    let at = owner.oldestPayload;
    const isFull = owner.payloadCount === MAX_KEPT_PAYLOADS;
    if (isFull) this.#dropOldest(owner);
    if (!isFull || this.#view.getInt32(at + ROOM, true) < kept) at = this.#append(kept);
    const view = this.#view;
    view.setInt32(at + SIZE, payload.length, true);
    view.setFloat64(at + TIME, time, true);
    if (kept === payload.length) payload.copyTo(this.#bytes, at + HEADER_BYTES);
    else this.#bytes.set(payload.view().subarray(0, kept), at + HEADER_BYTES);
    if (owner.payloadCount++ === 0) owner.oldestPayload = at;
    else view.setInt32(owner.newestPayload + NEXT, at, true);
    owner.newestPayload = at;
  }

  /** Copies of an owner's payloads, newest first. */
  read(owner: PayloadOwner, limit: number): KeptPayload[] {
    return this.#newestFirst(owner)
      .slice(0, limit)
      .map((at) => ({
        time: this.#timeAt(at),
        size: this.#view.getInt32(at + SIZE, true),
        bytes: this.#bytes.slice(at + HEADER_BYTES, at + this.#lengthAt(at)),
      }));
  }

  /** When an owner's payloads arrived, newest first. */
  times(owner: PayloadOwner): number[] {
    return this.#newestFirst(owner).map((at) => this.#timeAt(at));
  }

  #newestFirst(owner: PayloadOwner): number[] {
    return this.#addPlaces(owner, []).reverse();
  }

  #addPlaces({ oldestPayload, payloadCount }: PayloadOwner, places: number[]): number[] {
    for (let at = oldestPayload, left = payloadCount; left > 0; at = this.#next(at), left--) places.push(at);
    return places;
  }

  #next(at: number): number {
    return this.#view.getInt32(at + NEXT, true);
  }

  #timeAt(at: number): number {
    return this.#view.getFloat64(at + TIME, true);
  }

  #lengthAt(at: number): number {
    return HEADER_BYTES + Math.min(this.#view.getInt32(at + SIZE, true), MAX_KEPT_BYTES);
  }

  #dropOldest(owner: PayloadOwner): void {
    owner.oldestPayload = this.#next(owner.oldestPayload);
    owner.payloadCount--;
  }

  /** Returns a new place, with room for a payload of this size. */
  #append(size: number): number {
    const length = HEADER_BYTES + size;
    if (this.#end + length > this.#bytes.length) this.#makeRoom(length);
    const at = this.#end;
    this.#view.setInt32(at + ROOM, size, true);
    this.#end += length;
    return at;
  }

  #makeRoom(length: number): void {
    const owners = this.#owners();
    const maxLiveBytes = MAX_LIVE_SHARE * this.#maxCapacity;
    if (this.#end > maxLiveBytes) this.#dropToFit(owners, maxLiveBytes);
    this.#compact(owners);
    const wanted = Math.min(this.#maxCapacity, Math.max(MIN_CAPACITY, this.#roomPerKeptByte * (this.#end + length)));
    if (wanted <= this.#bytes.length) return;
    const larger = new Uint8Array(Math.min(this.#maxCapacity, Math.max(wanted, 2 * this.#bytes.length)));
    larger.set(this.#bytes.subarray(0, this.#end));
    this.#bytes = larger;
    this.#view = new DataView(larger.buffer);
  }

  /** Leaves each topic the same number of payloads at most. If even one for each is too much, the oldest go. */
  #dropToFit(owners: readonly PayloadOwner[], maxBytes: number): void {
    const bytesByAge = new Int32Array(MAX_KEPT_PAYLOADS);
    for (const { oldestPayload, payloadCount } of owners) {
      for (let at = oldestPayload, age = payloadCount - 1; age >= 0; at = this.#next(at), age--) {
        bytesByAge[age] = (bytesByAge[age] ?? 0) + this.#lengthAt(at);
      }
    }
    let [depth, bytes] = [0, 0];
    for (const more of bytesByAge) {
      if (depth > 0 && bytes + more > maxBytes) break;
      bytes += more;
      depth++;
    }
    for (const owner of owners) while (owner.payloadCount > depth) this.#dropOldest(owner);
    if (bytes <= maxBytes) return;
    const timeOf = (owner: PayloadOwner): number => this.#timeAt(owner.newestPayload);
    for (const owner of owners.filter(({ payloadCount }) => payloadCount > 0).sort((a, b) => timeOf(a) - timeOf(b))) {
      if (bytes <= maxBytes) return;
      bytes -= this.#lengthAt(owner.newestPayload);
      owner.payloadCount = 0;
    }
  }

  #compact(owners: readonly PayloadOwner[]): void {
    const view = this.#view;
    const all: number[] = [];
    for (const owner of owners) this.#addPlaces(owner, all);
    const places = new Int32Array(all).sort();
    this.#end = 0;
    for (const at of places) {
      view.setInt32(at + NEW_PLACE, this.#end, true);
      this.#end += this.#lengthAt(at);
    }
    for (const owner of owners) if (owner.payloadCount > 0) this.#pointToNewPlaces(owner);
    this.#moveToStart(places);
  }

  #pointToNewPlaces(owner: PayloadOwner): void {
    const view = this.#view;
    for (let at = owner.oldestPayload; at !== owner.newestPayload; ) {
      const next = this.#next(at);
      view.setInt32(at + NEXT, view.getInt32(next + NEW_PLACE, true), true);
      at = next;
    }
    owner.oldestPayload = view.getInt32(owner.oldestPayload + NEW_PLACE, true);
    owner.newestPayload = view.getInt32(owner.newestPayload + NEW_PLACE, true);
  }

  /** Payloads that lie side by side are moved together. */
  #moveToStart(places: Int32Array): void {
    let [runStart, runEnd, movedBytes] = [0, 0, 0];
    for (const at of places) {
      if (at > runEnd) {
        this.#bytes.copyWithin(movedBytes, runStart, runEnd);
        movedBytes += runEnd - runStart;
        runStart = at;
      }
      runEnd = at + this.#lengthAt(at);
      this.#view.setInt32(at + ROOM, runEnd - at - HEADER_BYTES, true);
    }
    this.#bytes.copyWithin(movedBytes, runStart, runEnd);
  }
}
