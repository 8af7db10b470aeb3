import { type Range, RangeSet } from "../util/range-set.ts";
import type { ForwardOptions } from "./options.ts";
import type { Progress } from "./progress.ts";

/** When the link returns under `live_first`, this many of the newest messages go first. */
const FRESH_MESSAGES = 100;
/** Each jump to the newest messages leaves a gap to remember. */
const MAX_GAPS = 64;

/** A part of the queue to send next. A batch takes as much of it as fits. */
export interface Turn {
  readonly kind: "live" | "resend" | "backlog";
  readonly range: Range;
}

/** Decides what one session sends next. It runs ahead of `Progress` by the batches that are under way. */
export class Planner {
  readonly #taken: RangeSet;
  readonly #resend: RangeSet;
  /** Undefined unless fresh messages go first. */
  #liveFrom: number | undefined;
  #lastKind: Turn["kind"] | undefined;

  constructor(progress: Progress, order: ForwardOptions["gateway_replay_order"], queueEnd: number) {
    this.#taken = new RangeSet(progress.passed.ranges);
    this.#resend = new RangeSet(progress.tail.resend.ranges);
    if (order === "live_first") this.#liveFrom = this.#mayJump() ? queueEnd - FRESH_MESSAGES : 0;
  }

  next(queueEnd: number): Turn | undefined {
    const live = this.#liveTurn(queueEnd);
    const old = this.#oldTurn(queueEnd);
    // They alternate, so that a steady stream of fresh messages cannot starve the backlog.
    return this.#lastKind === "live" ? (old ?? live) : (live ?? old);
  }

  /** Notes that the turn's messages below `next` are in a batch. */
  take({ kind, range }: Turn, next: number): void {
    if (kind === "resend") this.#resend.remove([range[0], next]);
    else this.#taken.add([range[0], next]);
    this.#lastKind = kind;
    // What did not fit is no longer the freshest, and joins the backlog.
    if (kind === "live" && this.#mayJump()) this.#liveFrom = range[1];
  }

  #liveTurn(queueEnd: number): Turn | undefined {
    if (this.#liveFrom === undefined) return undefined;
    const from = Math.max(this.#liveFrom, this.#taken.end);
    return from < queueEnd ? { kind: "live", range: [from, queueEnd] } : undefined;
  }

  #oldTurn(queueEnd: number): Turn | undefined {
    const [resend] = this.#resend.ranges;
    if (resend) return { kind: "resend", range: resend };
    const [from, to] = this.#taken.firstGap();
    return from < queueEnd ? { kind: "backlog", range: [from, Math.min(to, queueEnd)] } : undefined;
  }

  #mayJump(): boolean {
    return this.#taken.ranges.length < MAX_GAPS;
  }
}
