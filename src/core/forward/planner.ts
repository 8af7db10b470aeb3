import { type Range, RangeSet } from "../util/range-set.ts";
import type { ForwardOptions } from "./options.ts";

/** When the link returns under `live_first`, this many of the newest messages go first. */
const FRESH_MESSAGES = 100;
/** Each jump to the newest messages leaves a gap, which the progress has to remember. */
const MAX_GAPS = 64;

/** A part of the queue to send next. A batch takes as much of it as fits. */
export interface PlannedRange {
  readonly kind: "live" | "backlog";
  readonly range: Range;
}

/** Decides which messages of the queue one session reads next. It is ahead of `Progress` by the batches under way. */
export class Planner {
  readonly #taken: RangeSet;
  /** Undefined unless fresh messages go first. */
  #liveFrom: number | undefined;
  #preferred: PlannedRange["kind"] = "live";

  /** `taken` has the messages that this session is not to read. */
  constructor(taken: readonly Range[], order: ForwardOptions["gateway_replay_order"], queueEnd: number) {
    this.#taken = new RangeSet();
    for (const range of taken) this.#taken.add(range);
    if (order === "live_first") this.#liveFrom = this.#mayJump() ? queueEnd - FRESH_MESSAGES : 0;
  }

  next(queueEnd: number): PlannedRange | undefined {
    const live = this.#live(queueEnd);
    const backlog = this.#backlog(queueEnd);
    return this.#preferred === "live" ? (live ?? backlog) : (backlog ?? live);
  }

  /** Makes fresh messages the next to go. Returns whether there are any. */
  preferLive(queueEnd: number): boolean {
    this.#preferred = "live";
    return this.#live(queueEnd) !== undefined;
  }

  /** Notes that the messages of the range below `next` are in a batch. */
  take({ kind, range }: PlannedRange, next: number): void {
    this.#taken.add([range[0], next]);
    // The two kinds alternate, so that a steady stream of fresh messages cannot keep the backlog waiting for ever.
    this.#preferred = kind === "live" ? "backlog" : "live";
    // What did not fit is no longer the freshest, and joins the backlog.
    if (kind === "live" && this.#mayJump()) this.#liveFrom = range[1];
  }

  #live(queueEnd: number): PlannedRange | undefined {
    if (this.#liveFrom === undefined) return undefined;
    const from = Math.max(this.#liveFrom, this.#taken.end);
    return from < queueEnd ? { kind: "live", range: [from, queueEnd] } : undefined;
  }

  #backlog(queueEnd: number): PlannedRange | undefined {
    const [from, to] = this.#taken.firstGap();
    return from < queueEnd ? { kind: "backlog", range: [from, Math.min(to, queueEnd)] } : undefined;
  }

  #mayJump(): boolean {
    return this.#taken.ranges.length < MAX_GAPS;
  }
}
