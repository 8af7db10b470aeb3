import type { Message } from "../model/message.ts";
import type { Delivery } from "./batch.ts";
import type { Hold } from "./holds.ts";
import type { Progress } from "./progress.ts";

/** Enters a batch that was sent for the first time, giving each of its messages exactly one outcome. */
export function settleFirstSend(progress: Progress, delivery: Delivery): void {
  const { batch, rejected, postponed } = delivery;
  const { outcomes } = progress;
  // The queue may have dropped its oldest messages while they were on their way. Those are counted already.
  const [countFrom] = progress.passed.firstGap();
  let missing = progress.pass(batch.range);
  let rowIndex = 0;
  for (const message of batch.messages) {
    const firstRow = rowIndex;
    while (batch.rows[rowIndex]?.message === message) rowIndex++;
    if (message.seq < countFrom) continue;
    missing--;
    const isRejected = rejected.size > 0 && rejected.has(message);
    const isPostponed = postponed.size > 0 && postponed.has(message);
    if (isPostponed) hold(progress, delivery, message, !isRejected);
    if (isRejected) outcomes.rejected++;
    else if (rowIndex === firstRow) outcomes.ignored++;
    else if (!isPostponed) outcomes.forwarded++;
  }
  outcomes.dropped += missing;
  addToTail(progress, delivery);
}

/** Enters a part of the tail that was sent again. Its messages were counted the first time. */
export function settleResend(progress: Progress, delivery: Delivery): void {
  for (const message of delivery.postponed.keys()) hold(progress, delivery, message, false);
  progress.tail.resend.remove(delivery.batch.range);
  addToTail(progress, delivery);
}

/** Moves each retried hold past its messages that went through. Returns the holds that are still stuck. */
export function settleRetry(progress: Progress, retried: ReadonlySet<Hold>, delivery: Delivery): Set<Hold> {
  const { batch, rejected, postponed } = delivery;
  const { holds, outcomes } = progress;
  const stuck = new Set<Hold>();
  for (const message of batch.messages) {
    for (const held of holds.on(message).filter((candidate) => retried.has(candidate) && !stuck.has(candidate))) {
      if (postponed.has(message)) {
        held.from = message.seq;
        stuck.add(held);
      } else if (held.count > 0) {
        held.count--;
        outcomes[rejected.has(message) ? "rejected" : "forwarded"]++;
      }
    }
  }
  for (const held of holds.all.filter((candidate) => retried.has(candidate) && !stuck.has(candidate))) {
    held.from = Math.max(held.from, batch.range[1]);
    if (held.from < held.to) continue;
    outcomes.dropped += held.count;
    holds.remove(held);
  }
  if (delivery.result.rows > 0) addToTail(progress, delivery);
  return stuck;
}

function hold(progress: Progress, { postponed, result }: Delivery, message: Message, counted: boolean): void {
  const target = postponed.get(message) ?? "";
  progress.holds.add(message, target, result.postponed.get(target) ?? "", counted);
}

function addToTail({ tail }: Progress, { batch, result, rejected }: Delivery): void {
  tail.record(batch.range, result.bytes, result.readBackPoints);
  for (const message of rejected) tail.noteRejected(message.seq);
}
