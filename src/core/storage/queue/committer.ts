import type { MessageOrigin, Qos } from "../../model/message.ts";
import type { ByteRange } from "../../util/byte-ranges.ts";
import { errorCode, errorText } from "../../util/errors.ts";
import { Histogram } from "../../util/histogram.ts";
import { InterruptibleSleep } from "../../util/interruptible-sleep.ts";
import type { BlockLabel } from "../blocks/block.ts";
import { type NewMessage, RecordWriter } from "../blocks/records.ts";
import type { StorageContext } from "../options.ts";
import type { State } from "../state.ts";
import { CommitDelay } from "./commit-delay.ts";
import type { SegmentLog } from "./segment-log.ts";
import type { SpaceManager } from "./space-manager.ts";
import type { UpcomingBlocks } from "./upcoming-blocks.ts";

const RETRY_MS = 1000;
const CLOSE_GRACE_MS = 3000;

export interface CommitterParts {
  readonly log: SegmentLog;
  readonly state: State;
  readonly spaceManager: SpaceManager;
  readonly upcoming: UpcomingBlocks;
  latestTime(): number;
  /** Called after each commit and each clean-up, and when a fault begins or ends. */
  changed(): void;
}

/** Writes and syncs messages in groups: all that arrive during one sync go into the next block. */
export class Committer {
  nextSeq: number;
  /** Why writing to the disk fails now, if it does. */
  fault: string | undefined;
  readonly syncSeconds = new Histogram();
  readonly #context: StorageContext;
  readonly #parts: CommitterParts;
  readonly #pending = new RecordWriter();
  readonly #delay: CommitDelay;
  readonly #retry: InterruptibleSleep;
  #waiting: (() => void)[] = [];
  #running: Promise<void> | undefined;
  #isWoken = false;
  #closed = false;
  /** The memory of the previous block. That block is on disk before the next is made, so the next can use it. */
  #buffer: ArrayBufferLike | undefined;

  constructor(context: StorageContext, parts: CommitterParts) {
    this.#context = context;
    this.#parts = parts;
    this.#delay = new CommitDelay(context.runtime.clock);
    this.#retry = new InterruptibleSleep(context.runtime.clock);
    this.nextSeq = parts.log.end;
  }

  get pendingBytes(): number {
    return this.#pending.bytes;
  }

  /** Under heavy load, this resolves when the next sync has begun. Otherwise it is undefined. */
  nextSync(): Promise<void> | undefined {
    return this.#delay.nextSync();
  }

  /** These two return the message's `seq`. */
  addArrival(origin: MessageOrigin, payload: ByteRange, qos: Qos, receivedAt: number, gapBefore: number): number {
    this.#pending.addArrival(origin, payload, qos, receivedAt, gapBefore);
    return this.#added();
  }

  add(message: NewMessage): number {
    this.#pending.add(message);
    return this.#added();
  }

  afterSync(run: () => void): void {
    this.#waiting.push(run);
    this.wake();
  }

  /** Commits without waiting for more messages. */
  commitNow(): void {
    this.#delay.cutShort();
  }

  wake(): void {
    this.#isWoken = true;
    this.#running ??= this.#run();
  }

  async close(): Promise<void> {
    const grace = new InterruptibleSleep(this.#context.runtime.clock);
    if (!this.fault) await Promise.race([this.#running, grace.sleep(CLOSE_GRACE_MS)]);
    this.#closed = true;
    grace.interrupt();
    this.#retry.interrupt();
  }

  #added(): number {
    this.#delay.grew(this.#pending.count);
    this.wake();
    return this.nextSeq++;
  }

  async #run(): Promise<void> {
    const { spaceManager } = this.#parts;
    do {
      await this.#delay.wait(this.#pending.count);
      await this.#commit();
      if (spaceManager.needsCleanUp) await this.#retryUntilDone(() => spaceManager.cleanUp());
      this.#isWoken = this.#pending.count > 0 || this.#waiting.length > 0;
      // A listener may call `wake`, and the loop then runs once more.
      this.#parts.changed();
    } while (!this.#closed && (this.#isWoken || spaceManager.needsCleanUp));
    this.#running = undefined;
  }

  async #commit(): Promise<void> {
    const { log, state } = this.#parts;
    const waiting = this.#waiting;
    this.#waiting = [];
    const label = { first: log.end, count: this.#pending.count, latest: this.#parts.latestTime() };
    const { origins } = this.#pending;
    const content = label.count > 0 ? this.#pending.take(this.#buffer) : undefined;
    this.#buffer = content?.buffer;
    if (content) this.#parts.changed();
    await this.#retryUntilDone(async () => {
      // State is saved first. State about a lost message is recognised by its `seq`; lost state could not be repaired.
      if (state.mustSaveBeforeAck) await state.save();
      if (content) await this.#write(label, content, origins);
    });
    if (!this.#closed) for (const run of waiting) run();
  }

  async #write(label: BlockLabel, content: Uint8Array, origins: readonly MessageOrigin[]): Promise<void> {
    const { clock } = this.#context.runtime;
    await this.#parts.spaceManager.requireDiskSpace(content.length);
    const startedAt = clock.monotonic();
    this.#delay.endGathering();
    await this.#parts.log.append(label, content);
    this.#parts.upcoming.addWritten(label.first, content, origins);
    const syncMs = clock.monotonic() - startedAt;
    this.syncSeconds.observe(syncMs / 1000);
    this.#delay.expect(this.#pending.count + label.count, syncMs);
  }

  /** Tries until it works, or the queue is closed. */
  async #retryUntilDone(action: () => Promise<void>): Promise<void> {
    while (!this.#closed) {
      try {
        await action();
        if (this.fault) this.#context.log.repeated("info", "disk-recovered", "The disk takes messages again");
        this.fault = undefined;
        return;
      } catch (error) {
        const isFull = errorCode(error) === "ENOSPC" || errorCode(error) === "EDQUOT";
        const madeRoom = isFull && (await this.#parts.spaceManager.freeOldestSegment().catch(() => false));
        if (!madeRoom) this.#noteFault(isFull, error);
        this.#parts.changed();
        if (!madeRoom && !this.#closed) await this.#retry.sleep(RETRY_MS);
      }
    }
  }

  #noteFault(isFull: boolean, error: unknown): void {
    const directory = this.#context.settings.gateway_data_dir;
    this.fault = isFull
      ? `the disk of ${directory} is full. Free some space on it`
      : `the disk of ${directory} fails: ${errorText(error)}. Check the card, and that it is not mounted read-only`;
    this.#context.log.repeated("error", "disk", `No message is acknowledged, because ${this.fault}`);
  }
}
