import type { Message, MessageOrigin } from "../../model/message.ts";
import { type Range, RangeSet } from "../../util/range-set.ts";
import type { StorageContext } from "../options.ts";
import type { State } from "../state.ts";
import { ArrivalClock, type ClockOffset } from "./arrival-clock.ts";
import { TopicTimes } from "./topic-times.ts";

const SPACE = "queue";
const KEY = "arrivals";
const MAX_CORRECTIONS = 256;
const NOTABLE_LEAD_MS = 60_000;

type Correction = readonly [from: number, to: number, change: number];

interface SavedArrivals extends ClockOffset {
  readonly bootId: string;
  readonly latest: number;
  /** This boot's messages that no one has read. Null once reading starts: after a crash, no one knows which were read. */
  readonly unread: readonly Range[] | null;
  readonly corrections: readonly Correction[];
}

/** Stands for "and all that come later". JSON has no Infinity. */
const OPEN_END = Number.MAX_SAFE_INTEGER;

/**
 * Gives messages their arrival times. When the clock is set forward, it corrects those of this boot that were never
 * read. Blocks are not rewritten: corrections are saved beside them, and applied on every read.
 */
export class Arrivals {
  correctionCount = 0;
  readonly times: TopicTimes;
  readonly #context: StorageContext;
  readonly #state: State;
  readonly #clock: ArrivalClock;
  readonly #unread: RangeSet;
  readonly #nextSeq: () => number;
  #corrections: Correction[];
  #isReading = false;
  #isSaved = false;
  #now: number | undefined;

  constructor(context: StorageContext, state: State, latest: number, nextSeq: () => number) {
    const { clock } = context.runtime;
    const record = state.space(SPACE).get(KEY);
    const saved = typeof record === "string" ? (JSON.parse(record) as SavedArrivals) : undefined;
    const thisBoot = saved?.bootId === clock.bootId ? saved : undefined;
    const end = nextSeq();
    this.#context = context;
    this.#state = state;
    this.#nextSeq = nextSeq;
    this.#unread = new RangeSet(thisBoot?.unread ?? []);
    this.#unread.add([end, OPEN_END]);
    // The `seq` numbers from the queue's end on will be given to other messages.
    this.#corrections = (saved?.corrections ?? []).map(([from, to, change]) => [from, Math.min(to, end), change]);
    this.times = new TopicTimes(Math.max(latest, saved?.latest ?? 0));
    this.#clock = new ArrivalClock(clock, thisBoot, (change) => this.#followStep(change));
    this.#clock.now();
    this.#clock.resumeAfter(this.times.latest);
    if (this.#clock.lead > NOTABLE_LEAD_MS) {
      context.log.warn(
        `The clock is ${Math.round(this.#clock.lead / 1000)} s behind the last message. ` +
          "Arrival times go on from that message until the clock is set.",
      );
    }
  }

  /** The time for a topic's next message. */
  stamp({ topic, topicHash }: MessageOrigin): number {
    if (!this.#isSaved) this.#save();
    return this.times.next(topic, this.#now ?? this.#readClock(), topicHash);
  }

  /** Notices a step of the clock even while nothing arrives. */
  watch(): void {
    this.#clock.now();
  }

  /** Fixes the times of messages that are about to be sent, for this run and every later one. */
  async freeze(range: Range): Promise<void> {
    this.#unread.remove(range);
    if (!this.#isReading) {
      this.#isReading = true;
      this.#save();
    }
    // On a failing disk, sending the backlog matters more than keeping the times equal for a resend.
    if (this.#state.mustSaveBeforeAck) await this.#state.save().catch(() => undefined);
  }

  corrected(messages: Message[]): Message[] {
    return this.#corrections.length === 0 ? messages : messages.map((message) => this.#correct(message));
  }

  /** Makes a function get its messages with the corrected times. */
  correcting<T>(use: (message: Message) => T): (message: Message) => T {
    return this.#corrections.length === 0 ? use : (message) => use(this.#correct(message));
  }

  forgetBelow(seq: number): void {
    this.#unread.remove([0, seq]);
    this.#corrections = this.#corrections.filter(([, to]) => to > seq);
  }

  close(): void {
    this.watch();
    this.#isReading = false;
    if (this.#isSaved) this.#save();
  }

  #correct(message: Message): Message {
    if (message.replayOf !== undefined) return message;
    const covering = this.#corrections.filter(([from, to]) => message.seq >= from && message.seq < to);
    return { ...message, receivedAt: covering.reduce((time, [, , change]) => time + change, message.receivedAt) };
  }

  /** Reading the clock costs as much as copying a payload, so the messages of one chunk of input share a reading. */
  #readClock(): number {
    this.#now = this.#clock.now();
    void Promise.resolve().then(this.#expireNow);
    return this.#now;
  }

  readonly #expireNow = (): void => {
    this.#now = undefined;
  };

  #followStep(change: number): void {
    this.#expireNow();
    const end = this.#nextSeq();
    const unread = new RangeSet(this.#unread.ranges);
    unread.remove([end, OPEN_END]);
    this.times.shift(change);
    if (change > 0 && unread.size > 0 && this.#corrections.length < MAX_CORRECTIONS) {
      this.#corrections.push(...unread.ranges.map(([from, to]): Correction => [from, to, change]));
      this.correctionCount++;
      const seconds = Math.round(change / 1000);
      this.#context.log.info(`The clock was set ${seconds} s forward, and so were ${unread.size} unsent messages`);
    }
    this.#save();
  }

  #save(): void {
    const saved: SavedArrivals = {
      ...this.#clock.clockOffset,
      bootId: this.#context.runtime.clock.bootId,
      latest: this.times.latest,
      unread: this.#isReading ? null : this.#unread.ranges,
      corrections: this.#corrections,
    };
    this.#state.space(SPACE).put(KEY, JSON.stringify(saved), "before-ack");
    this.#isSaved = true;
  }
}
