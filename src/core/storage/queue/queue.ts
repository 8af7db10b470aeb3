import type { Message, MessageOrigin, Qos } from "../../model/message.ts";
import type { Cancel } from "../../ports.ts";
import type { ByteRange } from "../../util/byte-ranges.ts";
import { sizeFor } from "../../util/memory.ts";
import { TaskQueue } from "../../util/task-queue.ts";
import { yieldToIo } from "../../util/yield.ts";
import type { DamagedBlocks } from "../blocks/damaged-blocks.ts";
import type { StorageContext } from "../options.ts";
import type { State, StateSpace } from "../state.ts";
import { Arrivals } from "./arrivals.ts";
import { Committer } from "./committer.ts";
import { type Page, type Queue, type QueueStats, type ReleaseOptions, SegmentReadError } from "./contract.ts";
import { SegmentReader } from "./reader.ts";
import { Repacker } from "./repack.ts";
import { SegmentLog } from "./segment-log.ts";
import { SpaceManager } from "./space-manager.ts";
import { UpcomingBlocks } from "./upcoming-blocks.ts";

/** Publishers are paused while this much waits for the next sync. */
const MAX_PENDING_BYTES = { usual: 512 * 1024, lowMemory: 256 * 1024 };
const MIN_LENT_MESSAGES = 200;
const WATCH_MS = 10_000;
const FULL = "the queue is full. It drains when IoTDB is back; gateway_queue_max_size sets its size";

export interface QueueOptions {
  readonly state: State;
  readonly damagedBlocks: DamagedBlocks;
  /** New messages are numbered from at least here, whatever the files hold. */
  readonly notBefore: number;
}

export async function openQueue(
  context: StorageContext,
  { state, damagedBlocks, notBefore }: QueueOptions,
): Promise<Queue> {
  const savedEnd = Number(state.space("queue").get("end") ?? 0);
  const log = await SegmentLog.open(context, damagedBlocks, Math.max(notBefore, savedEnd));
  const queue = new DiskQueue(context, state, log, damagedBlocks);
  await queue.watch();
  return queue;
}

class DiskQueue implements Queue {
  appendedBytes = 0;
  readonly #context: StorageContext;
  readonly #space: StateSpace;
  readonly #log: SegmentLog;
  readonly #damagedBlocks: DamagedBlocks;
  readonly #files = new TaskQueue();
  readonly #upcoming: UpcomingBlocks;
  readonly #reader: SegmentReader;
  readonly #repacker: Repacker;
  readonly #spaceManager: SpaceManager;
  readonly #committer: Committer;
  readonly #arrivals: Arrivals;
  readonly #maxPendingBytes: number;
  readonly #listeners: (() => void)[] = [];
  #wantingRoom: (() => void)[] = [];
  #announced: { start: number; end: number };
  #endAtLastLend: number;
  #lastAsked: { seq: number; message: Message | undefined } | undefined;
  #cancelWatch: Cancel | undefined;

  constructor(context: StorageContext, state: State, log: SegmentLog, damagedBlocks: DamagedBlocks) {
    this.#context = context;
    this.#space = state.space("queue");
    this.#log = log;
    this.#endAtLastLend = log.end;
    this.#damagedBlocks = damagedBlocks;
    this.#upcoming = new UpcomingBlocks(context.settings);
    this.#reader = new SegmentReader(context.runtime, log, damagedBlocks, this.#upcoming);
    this.#repacker = new Repacker(context, log, this.#reader, this.#files);
    this.#spaceManager = new SpaceManager(context, log, this.#repacker, this.#files, () => this.#announce());
    this.#committer = new Committer(context, {
      log,
      state,
      spaceManager: this.#spaceManager,
      upcoming: this.#upcoming,
      latestTime: () => this.#arrivals.times.latest,
      changed: () => this.#announce(),
    });
    this.#arrivals = new Arrivals(context, state, log.latest, () => this.#committer.nextSeq);
    this.#maxPendingBytes = Math.min(sizeFor(context.settings, MAX_PENDING_BYTES), this.#spaceManager.segmentBytes);
    this.#announced = { start: log.start, end: log.end };
  }

  get start(): number {
    return this.#log.start;
  }

  get end(): number {
    return this.#log.end;
  }

  hasRoom(): boolean {
    const { pendingBytes, fault } = this.#committer;
    return pendingBytes < this.#maxPendingBytes && fault === undefined && !this.#spaceManager.isFull;
  }

  whenRoom(run: () => void): void {
    this.#wantingRoom.push(run);
    // The caller sends nothing until the next commit, so that commit must not wait for more.
    this.#committer.commitNow();
    if (this.hasRoom()) this.#committer.wake();
  }

  append(origin: MessageOrigin, payload: ByteRange, qos: Qos): number {
    this.appendedBytes += payload.length;
    const receivedAt = this.#arrivals.stamp(origin);
    return this.#committer.addArrival(origin, payload, qos, receivedAt, this.#arrivals.times.gap);
  }

  appendReplay(message: Message): number {
    return this.#committer.add({ ...message, replayOf: message.replayOf ?? message.seq });
  }

  afterSync(run: () => void): void {
    this.#committer.afterSync(run);
  }

  async read(from: number, to: number, maxBytes: number, enoughBytes?: number): Promise<Page> {
    const { messages, next } = await this.#files
      .run(() => this.#reader.read(from, to, maxBytes, enoughBytes))
      .catch((error: unknown) => {
        if (error instanceof SegmentReadError && error.end === this.end) this.#leaveLastSegment();
        throw error;
      });
    this.#arrivals.watch();
    await this.#arrivals.freeze([from, next]);
    return { messages: this.#arrivals.corrected(messages), next };
  }

  async lend(from: number, to: number, take: (message: Message) => boolean): Promise<void> {
    // No correction can come between these steps, so `take` gets the times that every later read gives.
    this.#arrivals.watch();
    // Acks wait meanwhile, so few messages are lent at a time. But the reader must stay faster than the arrivals.
    const enough = MIN_LENT_MESSAGES + 2 * (this.end - this.#endAtLastLend);
    this.#endAtLastLend = this.end;
    const next = this.#reader.lend(from, to, enough, this.#arrivals.correcting(take));
    if (next > from) await this.#arrivals.freeze([from, next]);
  }

  async yieldToCommits(): Promise<void> {
    const { clock } = this.#context.runtime;
    await yieldToIo(clock);
    const nextSync = this.#upcoming.hasRoomToSpare ? this.#committer.nextSync() : undefined;
    if (nextSync) await nextSync;
    // Messages that have just arrived are written in the next turn, and should not wait for the caller's work.
    if (nextSync || this.#committer.pendingBytes > 0) await yieldToIo(clock);
  }

  async arrivalOf(seq: number): Promise<number | undefined> {
    if (this.#lastAsked?.seq !== seq)
      this.#lastAsked = { seq, message: await this.#files.run(() => this.#reader.peek(seq)) };
    const { message } = this.#lastAsked;
    return message && this.#arrivals.corrected([message])[0]?.receivedAt;
  }

  onChange(listener: () => void): void {
    this.#listeners.push(listener);
  }

  release(keepFrom: number, confirmed: number, options?: ReleaseOptions): void {
    this.#spaceManager.release(keepFrom, confirmed, options);
    if (this.#spaceManager.needsCleanUp) this.#committer.wake();
    else this.#announce();
  }

  stats(): QueueStats {
    return {
      diskBytes: this.#log.bytes + this.#spaceManager.otherBytes,
      maxBytes: this.#context.settings.gateway_queue_max_size,
      backlogBytes: this.#spaceManager.backlogBytes,
      freeDiskBytes: this.#spaceManager.freeDiskBytes,
      blocked: this.#committer.fault ?? (this.#isRefusing() ? FULL : undefined),
      damagedBlocks: this.#damagedBlocks.count,
      clockCorrections: this.#arrivals.correctionCount,
      syncSeconds: this.#committer.syncSeconds.snapshot(),
    };
  }

  /** Checks for a change of the clock and measures the free disk, now and at each interval. */
  async watch(): Promise<void> {
    this.#cancelWatch = this.#context.runtime.clock.after(WATCH_MS, () => void this.watch());
    this.#arrivals.watch();
    await this.#spaceManager.measureDisk().catch(() => undefined);
  }

  async close(): Promise<void> {
    this.#cancelWatch?.();
    await this.#committer.close();
    await this.#repacker.close();
    this.#arrivals.close();
    this.#saveEnd();
    await this.#files.run(() => this.#log.close());
  }

  /** New messages must not join a segment that cannot be read. */
  #leaveLastSegment(): void {
    this.#spaceManager.unreadable = this.#log.last;
    this.#committer.wake();
  }

  #isRefusing(): boolean {
    return this.#spaceManager.isFull && !this.#spaceManager.needsCleanUp && !this.#repacker.isBusy;
  }

  /** Lets the next start notice that the newest segment is missing or cut short. */
  #saveEnd(): void {
    if (Number(this.#space.get("end") ?? 0) !== this.end) this.#space.put("end", String(this.end));
  }

  #announce(): void {
    const { start, end } = this.#log;
    if (start !== this.#announced.start) this.#arrivals.forgetBelow(start);
    if (start !== this.#announced.start || end !== this.#announced.end) {
      this.#announced = { start, end };
      for (const listener of this.#listeners) listener();
    }
    if (this.#isRefusing()) this.#context.log.repeated("error", "full", `No message is acknowledged, because ${FULL}`);
    if (this.#wantingRoom.length === 0 || !this.hasRoom()) return;
    const wanting = this.#wantingRoom;
    this.#wantingRoom = [];
    for (const run of wanting) run();
  }
}
