/**
 * A stuck target is probed with its oldest message, with a growing delay. That only reads the postponed messages.
 * When a probe works, or a target has failed for too long while others worked, a sweep goes through all of them.
 */
import { type Row, targetOf } from "../../model/row.ts";
import { backoff } from "../../util/backoff.ts";
import { isShortOfSpace } from "../checkpoints.ts";
import type { JobParts } from "../deliver.ts";
import { type ForwardJob, LocalFaults, NEVER, NOW } from "../job.ts";
import type { ForwardContext } from "../options.ts";
import type { Sender } from "../sender.ts";
import type { StuckTarget } from "./messages.ts";
import { Sweep } from "./sweep.ts";

const FIRST_PROBE_MS = 1000;
/** With a longer `gateway_uplink_interval`, that is the limit. */
const MAX_PROBE_MS = 30_000;
/** The writer can tell this many failing devices in one request apart. */
const TARGETS_PER_PROBE = 16;
const MIN_FAILED_PROBES = 3;
/** The timeout while the postponed messages have no room for more. */
const TIMEOUT_WHEN_FULL_MS = 3000;
/** A sweep rewrites what stays, so targets that become overdue one after another share one. */
const OVERDUE_SWEEP_GAP_MS = 30_000;
const NO_TARGETS: ReadonlyMap<string, StuckTarget> = new Map();

/** What has happened to a target since it got stuck, or since the gateway started. */
interface ProbeHistory {
  probes: number;
  probedAt: number;
  nextProbeAt: number;
  /** The gateway's count of stored rows when the target got stuck, and at its latest probe. */
  readonly storedAtFirst: number;
  storedAtProbe: number;
  /** The time between its probes in which IoTDB stored other rows. An outage adds nothing to it. */
  stuckMs: number;
}

export class RetryPostponed implements ForwardJob {
  readonly faults: LocalFaults;
  readonly #context: ForwardContext;
  readonly #parts: JobParts;
  readonly #isClusterWhole: () => boolean;
  readonly #histories = new WeakMap<StuckTarget, ProbeHistory>();
  #sweep: Sweep | undefined;
  #probeNotBefore = NOW;
  #overdueSweepNotBefore = NOW;

  constructor(context: ForwardContext, parts: JobParts, isClusterWhole: () => boolean) {
    this.#context = context;
    this.#parts = parts;
    this.#isClusterWhole = isClusterWhole;
    this.faults = new LocalFaults(context);
    // Only a few targets are saved. A sweep finds the others.
    if (!parts.progress.postponed.isEmpty) this.#startSweep([], []);
  }

  /** The targets whose new rows have to wait. None do while retries fail on our side, or they would wait for ever. */
  get targets(): ReadonlyMap<string, StuckTarget> {
    return this.faults.isLasting ? NO_TARGETS : this.#parts.progress.postponed.targets;
  }

  /** IoTDB's words, if several targets are stuck and nothing has been stored since the latest got stuck. */
  whyAllFail(): string | undefined {
    const targets = [...this.#parts.progress.postponed.targets.values()];
    const latest = targets.length > 1 ? targets.at(-1) : undefined;
    return latest && this.#historyOf(latest).storedAtFirst === this.#parts.monitor.storedRows
      ? latest.reason
      : undefined;
  }

  dueAt(): number {
    const { postponed } = this.#parts.progress;
    if (this.#sweep) return this.faults.retryAt;
    if (postponed.targets.size === 0) return NEVER;
    const { isFull } = postponed;
    const next = postponed.targets.values().reduce((min, stuck) => Math.min(min, this.#probeAt(stuck, isFull)), NEVER);
    return Math.max(next, this.#probeNotBefore, this.faults.retryAt);
  }

  async step(sender: Sender): Promise<void> {
    const sweep = this.#sweep;
    if (sweep) await this.#continueSweep(sweep, sender);
    else await this.#probe(sender);
    this.faults.succeeded();
  }

  async #probe(sender: Sender): Promise<void> {
    const { clock } = this.#context.runtime;
    const { progress, monitor } = this.#parts;
    const { postponed } = progress;
    const { isFull } = postponed;
    const startedAt = clock.monotonic();
    const due = [...postponed.targets.values()]
      .filter((stuck) => this.#probeAt(stuck, isFull) <= startedAt + FIRST_PROBE_MS / 2)
      .sort((a, b) => this.#probeAt(a, isFull) - this.#probeAt(b, isFull))
      .slice(0, TARGETS_PER_PROBE);

    const rows: Row[] = [];
    for (const { target, position } of due) {
      const { messages } = await postponed.read([position, position + 1], 1, sender.server.precision);
      for (const row of messages[0]?.rows ?? []) if (targetOf(row.shape) === target) rows.push(row);
    }
    if (isFull && due.some((stuck) => this.#historyOf(stuck).storedAtProbe === monitor.storedRows)) {
      // Stuck devices may have filled the whole queue, so that no other message can show that IoTDB works.
      rows.push(...progress.tail.lastRows.pick(postponed.targets, sender.server.precision));
    }
    const result = await sender.write(rows, false);

    for (const stuck of due) this.#noteProbe(stuck, result.postponed.get(stuck.target));
    const now = clock.monotonic();
    // A device can be slow to fail. Probes get at most a third of the time.
    this.#probeNotBefore = now + 2 * (now - startedAt);
    const failed = due.filter(({ target }) => result.postponed.has(target));
    const overdue = [...postponed.targets.values()].filter((stuck) => this.#isOverdue(stuck, isFull));
    const mayReject = overdue.length > 0 && (isFull || now >= this.#overdueSweepNotBefore);
    if (mayReject) this.#overdueSweepNotBefore = now + OVERDUE_SWEEP_GAP_MS;
    if (mayReject || failed.length < due.length) this.#startSweep(failed, overdue);
  }

  #startSweep(failed: readonly StuckTarget[], overdue: readonly StuckTarget[]): void {
    const failing = failed.filter((stuck) => !overdue.includes(stuck));
    this.#sweep = new Sweep(this.#context, this.#parts, failing, overdue);
  }

  async #continueSweep(sweep: Sweep, sender: Sender): Promise<void> {
    const { progress, checkpoints } = this.#parts;
    await sweep.step(sender);
    if (!sweep.isDone) return;
    this.#sweep = undefined;
    progress.postponed.forgetFinishedTargets();
    for (const stuck of progress.postponed.targets.values()) {
      if (sweep.startsAfresh.has(stuck.target)) this.#histories.delete(stuck);
    }
    // More targets were stuck than are listed, and the listed ones are done.
    if (progress.postponed.targets.size === 0 && !progress.postponed.isEmpty) this.#startSweep([], []);
    await checkpoints.now();
  }

  #noteProbe(stuck: StuckTarget, reason: string | undefined): void {
    const { clock, crypto } = this.#context.runtime;
    const { monitor, queue } = this.#parts;
    const history = this.#historyOf(stuck);
    const now = clock.monotonic();
    const maxProbeMs = Math.max(MAX_PROBE_MS, this.#context.settings.gateway_uplink_interval);
    // A DataNode that is down is an outage for its devices. They wait for it as long as the queue has space.
    const isOutage = !this.#isClusterWhole() && !isShortOfSpace(queue);
    if (monitor.storedRows > history.storedAtProbe && !isOutage) {
      history.stuckMs += Math.min(now - history.probedAt, maxProbeMs);
    }
    history.probes++;
    history.probedAt = now;
    history.storedAtProbe = monitor.storedRows;
    history.nextProbeAt = now + backoff(history.probes + 1, FIRST_PROBE_MS, maxProbeMs, crypto);
    stuck.reason = reason ?? stuck.reason;
  }

  #probeAt(stuck: StuckTarget, isFull: boolean): number {
    const { nextProbeAt, probedAt, storedAtProbe } = this.#historyOf(stuck);
    const isUrgent = isFull && this.#parts.monitor.storedRows > storedAtProbe;
    return isUrgent ? Math.min(nextProbeAt, probedAt + FIRST_PROBE_MS) : nextProbeAt;
  }

  #isOverdue(stuck: StuckTarget, isFull: boolean): boolean {
    const { probes, stuckMs } = this.#historyOf(stuck);
    const timeout = Math.min(this.#context.settings.gateway_stuck_timeout, isFull ? TIMEOUT_WHEN_FULL_MS : NEVER);
    return probes >= MIN_FAILED_PROBES && stuckMs >= timeout;
  }

  #historyOf(stuck: StuckTarget): ProbeHistory {
    let history = this.#histories.get(stuck);
    if (!history) {
      const now = this.#context.runtime.clock.monotonic();
      const stored = this.#parts.monitor.storedRows;
      const nextProbeAt = now + FIRST_PROBE_MS;
      history = { probes: 0, probedAt: now, nextProbeAt, storedAtFirst: stored, storedAtProbe: stored, stuckMs: 0 };
      this.#histories.set(stuck, history);
    }
    return history;
  }
}
