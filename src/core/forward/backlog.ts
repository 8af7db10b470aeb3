import { BatchLoader } from "./batch-loader.ts";
import type { SentPoints } from "./by-exception.ts";
import type { JobParts } from "./deliver.ts";
import { type ForwardJob, type LocalFaults, NEVER, NOW } from "./job.ts";
import type { ForwardContext } from "./options.ts";
import { type PlannedRange, Planner } from "./planner.ts";
import type { SendSchedule } from "./schedule.ts";
import type { Sender } from "./sender.ts";
import { type Loaded, orFailedRange, SkippedRanges } from "./skipped-ranges.ts";

/** The load is heavy for this long after a batch with this many packed messages. */
const HEAVY_MS = 2000;
const HEAVY_MESSAGES = 1000;

interface NextBatch {
  readonly loader: BatchLoader;
  readonly planned: PlannedRange;
}

/** Sends the messages of the queue for the first time. */
export class Backlog implements ForwardJob {
  /** Shared with `skipped`, which retries the batches that fail here. */
  readonly faults: LocalFaults;
  readonly skipped: SkippedRanges;
  readonly #context: ForwardContext;
  readonly #parts: JobParts;
  readonly #schedule: SendSchedule;
  readonly #sentPoints: SentPoints;
  #planner: Planner;
  /** It may be loaded while IoTDB works on the current one. */
  #next: NextBatch | undefined;
  /** The next batch is about to be sent, and takes no more messages. */
  #isFinishing = false;
  /** Until when the load counts as heavy, on the monotonic clock. */
  #heavyUntil = NOW;

  constructor(context: ForwardContext, parts: JobParts, schedule: SendSchedule, sentPoints: SentPoints) {
    this.#context = context;
    this.#parts = parts;
    this.#schedule = schedule;
    this.#sentPoints = sentPoints;
    this.skipped = new SkippedRanges(context, parts, sentPoints);
    this.faults = this.skipped.faults;
    this.#planner = this.#newPlanner();
  }

  /** Forgets the batches that the previous session had read, but not finished. */
  startSession(): void {
    this.#planner = this.#newPlanner();
    this.#next = undefined;
    this.#heavyUntil = NOW;
  }

  dueAt(): number {
    return this.#next || this.#planner.next(this.#schedule.end) ? NOW : NEVER;
  }

  /** Under `live_first`, makes the newest messages the next batch. Returns whether there are any. */
  preferLiveMessages(): boolean {
    return this.#planner.preferLive(this.#schedule.end);
  }

  /** Whether waiting for more messages would not make the next batch larger. */
  get isNextBatchFull(): boolean {
    return this.#next?.loader.isFull ?? false;
  }

  /** Under a heavy load, new messages join the next batch at once, while the queue still has them in memory. */
  loadNewMessages(sender: Sender): void {
    if (this.#isLoadHeavy && !this.#isFinishing) this.#extendNext(sender);
  }

  async step(sender: Sender): Promise<void> {
    const next = this.#extendNext(sender);
    if (!next) return;
    const loaded = await this.#finish(next);
    const forwarding = this.skipped.forwardOrSkip(loaded, sender, "new");
    if ("full" in loaded && loaded.full) this.#extendNext(sender);
    await forwarding;
  }

  get #isLoadHeavy(): boolean {
    return this.#context.runtime.clock.monotonic() < this.#heavyUntil;
  }

  /** Starts the next batch if there is none, and gives it all that has arrived since. */
  #extendNext(sender: Sender): NextBatch | undefined {
    const planned = this.#planner.next(this.#schedule.end);
    if (!planned) return this.#next;
    const [from, to] = planned.range;
    const parts = { ...this.#parts, sender, sentPoints: this.#sentPoints };
    const loader =
      this.#next?.loader ??
      new BatchLoader(this.#context, parts, from, Math.max(to - from, this.#isLoadHeavy ? HEAVY_MESSAGES : 0));
    if (loader.from !== from) return this.#next;
    this.#next = { loader, planned };
    loader.extendTo(to);
    return this.#next;
  }

  async #finish({ loader, planned }: NextBatch): Promise<Loaded> {
    this.#isFinishing = true;
    const loaded = await orFailedRange(loader.finish(), loader.range);
    this.#isFinishing = false;
    this.#next = undefined;
    this.#planner.take(planned, loaded.range[1]);
    const isHeavy = "packed" in loaded && (loaded.packed?.count ?? 0) >= HEAVY_MESSAGES;
    this.#heavyUntil = isHeavy ? this.#context.runtime.clock.monotonic() + HEAVY_MS : NOW;
    return loaded;
  }

  #newPlanner(): Planner {
    const { progress } = this.#parts;
    const taken = [...progress.passed.ranges, ...this.skipped.ranges];
    return new Planner(taken, this.#context.settings.gateway_replay_order, this.#schedule.end);
  }
}
