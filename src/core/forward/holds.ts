import type { Message, Source } from "../model/message.ts";

/** Past this many, publishers share one hold, and all of its range is sent again. */
const MAX_HOLDS = 128;
const EVERYONE = "";

/** One publisher's messages in a range of the queue, set aside because IoTDB could not take a device's rows yet. */
export interface Hold {
  readonly publisher: string;
  from: number;
  to: number;
  /** How many of them still count as queued. */
  count: number;
  target: string;
  reason: string;
}

/**
 * Lets the rest of the queue pass a device that fails. A hold names the topic and client, not the device,
 * because a changed route or plug-in would give the same messages other devices.
 */
export class Holds {
  readonly #holds: Map<string, Hold>;

  constructor(saved: readonly Hold[] = []) {
    this.#holds = new Map(saved.map((hold) => [hold.publisher, hold]));
  }

  get all(): Hold[] {
    return [...this.#holds.values()];
  }

  /** The lowest `seq` that is held, or Infinity. */
  get first(): number {
    return Math.min(...this.all.map((hold) => hold.from));
  }

  get count(): number {
    return this.all.reduce((sum, hold) => sum + hold.count, 0);
  }

  /** `counted` is false for a message that was counted when it was first sent. */
  add({ seq, source }: Message, target: string, reason: string, counted: boolean): void {
    const own = publisherOf(source);
    const publisher = this.#holds.has(own) || this.#holds.size < MAX_HOLDS ? own : EVERYONE;
    const hold = this.#holds.get(publisher) ?? { publisher, from: seq, to: seq, count: 0, target, reason };
    hold.from = Math.min(hold.from, seq);
    hold.to = Math.max(hold.to, seq + 1);
    hold.count += counted ? 1 : 0;
    hold.target = target;
    hold.reason = reason;
    this.#holds.set(publisher, hold);
  }

  /** The holds that cover a message. */
  on({ seq, source }: Message): Hold[] {
    return [this.#holds.get(publisherOf(source)), this.#holds.get(EVERYONE)].filter(
      (hold): hold is Hold => hold !== undefined && seq >= hold.from && seq < hold.to,
    );
  }

  remove(hold: Hold): void {
    this.#holds.delete(hold.publisher);
  }
}

function publisherOf(source: Source): string {
  return `${source.topic}\0${source.clientId}`;
}
