import type { ReadBackPoint, ServerInfo } from "../iotdb/contract.ts";
import { type Range, RangeSet } from "../util/range-set.ts";

/** The tail ages out a slice at a time, so its record stays small however many batches it spans. */
const SLICES = 16;
const MAX_WITNESSES = 32;
const MAX_REJECTED_RANGES = 128;
/** Messages that put nothing on the wire must still age the tail, or they would pin it for ever. */
const LEAST_BYTES_A_MESSAGE = 8;

interface Slice {
  readonly ranges: readonly Range[];
  readonly bytes: number;
}

type Session = Pick<ServerInfo, "url" | "sessionId">;

export interface SavedTail {
  readonly slices: readonly Slice[];
  readonly witnesses: readonly ReadBackPoint[];
  readonly rejected: readonly Range[];
  readonly resend: readonly Range[];
  readonly session?: Session | undefined;
}

/** The messages that IoTDB confirmed last, which it may still hold only in memory. */
export class Tail {
  /** What must be sent again. */
  readonly resend: RangeSet;
  readonly #maxBytes: number;
  readonly #rejected: RangeSet;
  #slices: Slice[];
  #witnesses: readonly ReadBackPoint[];
  #session: Session | undefined;

  constructor(maxBytes: number, saved?: SavedTail) {
    this.#maxBytes = maxBytes;
    this.#slices = [...(saved?.slices ?? [])];
    this.#witnesses = saved?.witnesses ?? [];
    this.#rejected = new RangeSet(saved?.rejected);
    this.resend = new RangeSet(saved?.resend);
    this.#session = saved?.session;
  }

  /** The lowest `seq` that may have to be sent again, or Infinity. */
  get first(): number {
    return Math.min(this.resend.first, ...this.#slices.map((slice) => new RangeSet(slice.ranges).first));
  }

  /** Empty when no confirmed point is at risk. */
  get witnesses(): readonly ReadBackPoint[] {
    return this.#witnesses;
  }

  record(range: Range, bytes: number, witnesses: readonly ReadBackPoint[]): void {
    if (this.#maxBytes === 0) return;
    const hasRoom = (this.#slices.at(-1)?.bytes ?? Number.POSITIVE_INFINITY) < this.#maxBytes / SLICES;
    const open = hasRoom ? this.#slices.pop() : undefined;
    const ranges = new RangeSet(open?.ranges);
    ranges.add(range);
    const weight = Math.max(bytes, (range[1] - range[0]) * LEAST_BYTES_A_MESSAGE);
    this.#slices.push({ ranges: ranges.ranges, bytes: (open?.bytes ?? 0) + weight });
    while (this.#slices.slice(1).reduce((sum, slice) => sum + slice.bytes, 0) >= this.#maxBytes) this.#slices.shift();

    const renewed = new Set(witnesses.map((witness) => witness.target));
    const older = this.#witnesses.filter((witness) => !renewed.has(witness.target));
    this.#witnesses = [...older, ...witnesses].slice(-MAX_WITNESSES);
  }

  /** Remembers recent rejects, so that a resend does not bring back one that was since dropped or replayed. */
  noteRejected(seq: number): void {
    this.#rejected.add([seq, seq + 1]);
    if (this.#rejected.ranges.length > MAX_REJECTED_RANGES) this.#rejected.remove(this.#rejected.ranges[0] ?? [0, 0]);
  }

  wasRejected(seq: number): boolean {
    return this.#rejected.has(seq);
  }

  /** Whether this session's number shows that its server has restarted since the last one. */
  showsRestart({ url, sessionId }: Session): boolean {
    return this.#session?.url === url && sessionId <= this.#session.sessionId;
  }

  noteSession({ url, sessionId }: Session): void {
    this.#session = { url, sessionId };
  }

  /** Marks all of the tail to be sent again. It grows back as that happens. */
  doubt(): void {
    for (const slice of this.#slices) for (const range of slice.ranges) this.resend.add(range);
    this.#slices = [];
    this.#witnesses = [];
  }

  save(): SavedTail {
    return {
      slices: this.#slices,
      witnesses: this.#witnesses,
      rejected: this.#rejected.ranges,
      resend: this.resend.ranges,
      session: this.#session,
    };
  }
}
