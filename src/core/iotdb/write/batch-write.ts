/**
 * Writes the rows of a batch that were not packed (see packed-rows.ts). A target is a device or a table, and each
 * target ends as "written" or "postponed".
 *
 * 1. Build. Each target's rows become tablets, with the types of its series. Types come from the cache, or from a
 *    lookup. A value that does not fit its type is left out and becomes a problem, which is later stored as a reject.
 * 2. Send together. Many targets share a request. Nearly every batch ends here. If compression is on, the request is
 *    first sent compressed. If many devices have only one row each, they are first sent as records. Both are sent in
 *    the ordinary way, as tablets, only if that fails.
 * 3. Split. If a request fails, IoTDB may have written any part of it, and often does not say which target is at
 *    fault. The request is sent again in parts, until each failing target is alone. This is safe, because writing a
 *    point twice only overwrites it.
 * 4. Remedy. For a target that fails alone, `chooseRemedy` says what to change. The target is built again with that
 *    change, and sent again. If no change can help, it is postponed, and the forwarder tries it later.
 *
 * For example, 1.5 arrives for a series that the cache knows as DOUBLE, but that someone has created again as INT32.
 * IoTDB fails the request and names the series. The gateway looks up its type, and builds that device again: 1.5 is
 * now a problem ("is INT32 and cannot hold 1.5"), and the other values of its row are sent with the rest of the batch.
 *
 * A failure that concerns all targets, such as a read-only server, throws OutageError at any step. Nothing is rejected
 * then, and the forwarder sends the whole batch again later.
 */
import { type BuildOptions, buildTablets } from "../batch/build-tablets.ts";
import { hasUnknownSeries, noteAbsentSeries } from "../batch/new-series.ts";
import { arrivedBefore, graceMsFor, isRecentAnswer } from "../batch/outdated-types.ts";
import { conflictsWithEarlierPath } from "../batch/path-conflicts.ts";
import { hasFailedRecently, type RejectReason } from "../batch/schema-cache.ts";
import { sliceRows, type Tablet, totalBytes } from "../batch/tablet.ts";
import type { TargetRows } from "../batch/target-rows.ts";
import type { RpcStatus } from "../client/rpc.ts";
import { failureOf, pathsIn, type RequestFailure } from "../client/status.ts";
import type { CompressedSender } from "./compressed-sender.ts";
import { type DataModel, groupsWithin, MIN_DEVICES_FOR_RECORDS } from "./data-model.ts";
import { chooseRemedy, forbiddenSeries, impossiblePath, type Remedy, type SchemaQuestions } from "./remedies.ts";

/** If all of IoTDB is in trouble, splitting finds no target at fault, so it needs a limit. */
const MAX_SPLITS_FOR_TEMPORARY_FAILURES = 24;
const MAX_REMEDIES_PER_TARGET = 32;

export interface WriteContext extends BuildOptions {
  readonly username: string;
  /** Throws OutageError if the failure shows that nothing at all can be written. */
  throwIfOutage(failure: RequestFailure): Promise<void>;
  readonly ask: SchemaQuestions;
  /** Undefined if compression is off. */
  readonly compressor: CompressedSender | undefined;
}

/** "first" is a request as it was planned. "part" is a request made from one that failed. */
type SendRound = "first" | "part";

interface FailedRequest {
  readonly tablets: readonly Tablet[];
  readonly failure: RequestFailure;
}

export class BatchWrite {
  readonly #model: DataModel;
  readonly #context: WriteContext;
  readonly #targets: readonly TargetRows[];
  readonly #graceMs: number;
  /** Whether IoTDB has answered any ordinary request with a failure. */
  #hasFailed = false;
  #splitsLeft = MAX_SPLITS_FOR_TEMPORARY_FAILURES;

  /** The targets are all devices, or all tables. */
  constructor(model: DataModel, context: WriteContext, targets: readonly TargetRows[]) {
    this.#model = model;
    this.#context = context;
    this.#targets = targets;
    this.#graceMs = graceMsFor(targets.reduce((sum, { rows }) => sum + rows.length, 0));
  }

  async run(): Promise<void> {
    await this.#buildAll();
    const { healthy, likelyToFail } = this.#separateLikelyFailures();
    const isCompressedRefused = !(await this.#sendCompressed(healthy));
    await this.#sendAsRecords(healthy);
    await this.#sendTogether(healthy, "first");
    if (isCompressedRefused && !this.#hasFailed) this.#context.compressor?.noteNeedlessFailure();
    await this.#sendTogether(likelyToFail, "first");
    if (this.#context.castsToText) await this.#correctNewSeries();
    // A target whose values were all rejected had nothing to send.
    for (const target of this.#targets) markWritten(target);
  }

  // Step 1: build.

  async #buildAll(): Promise<void> {
    const targets = this.#targets;
    for (const target of targets) {
      const { lastFailure } = target.schema;
      if (!lastFailure?.refused || !this.#isRecentEnough(lastFailure.at, target)) continue;
      target.restrictions = { ...target.restrictions, series: lastFailure.refused };
    }
    const unknown = targets.filter(hasUnknownSeries);
    for (const target of unknown) {
      const reason = impossiblePath(target);
      if (reason) rejectWithoutSending(target, reason, this.#context);
    }
    await this.#lookUpAndBuild(unknown.filter(({ state }) => state.name === "new"));
    for (const target of targets) if (target.state.name === "new") this.#build(target);
    await this.#lookUpAndBuild(targets.filter((target) => this.#hasOldTypes(target, "typesToLookUpFrom")));
    await this.#confirmOrLookUp(targets.filter((target) => this.#hasOldTypes(target, "typesToConfirmFrom")));
  }

  #build(target: TargetRows): void {
    target.state = { name: "ready", built: buildTablets(target, this.#context) };
  }

  async #lookUpAndBuild(targets: readonly TargetRows[]): Promise<void> {
    for (const group of this.#model.lookupGroups(targets)) {
      const failure = await this.#failureIn(await this.#model.lookUp(group));
      if (failure && this.#maySplit(group, failure)) {
        for (const half of halves(group)) await this.#lookUpAndBuild(half);
        continue;
      }
      for (const target of group) {
        target.wasLookedUp = true;
        if (!failure) noteAbsentSeries(target);
        const built = buildTablets(target, this.#context);
        // Without an answer, the types are guesses. They are good enough to write with if IoTDB reports a wrong one.
        const needsAnswer =
          built.problems.length > 0 || (this.#context.castsToText && built.typesToConfirmFrom !== undefined);
        target.state =
          failure?.kind === "temporary" && needsAnswer
            ? { name: "postponed", reason: failure.text }
            : { name: "ready", built };
      }
    }
  }

  async #confirmOrLookUp(targets: readonly TargetRows[]): Promise<void> {
    for (const group of this.#model.lookupGroups(targets)) {
      if (!(await this.#model.confirmTypes(group))) await this.#lookUpAndBuild(group);
    }
  }

  #hasOldTypes(target: TargetRows, which: "typesToLookUpFrom" | "typesToConfirmFrom"): boolean {
    const readAt = target.state.name === "ready" && !target.wasLookedUp ? target.state.built[which] : undefined;
    return readAt !== undefined && !this.#isRecentEnough(readAt, target);
  }

  /** Whether an answer that IoTDB gave at some time may decide about the target's rows. */
  #isRecentEnough(answeredAt: number, { rows }: TargetRows): boolean {
    if (!isRecentAnswer(answeredAt, this.#context.now())) return false;
    return rows.every(({ message }) => arrivedBefore(message, answeredAt + this.#graceMs));
  }

  // Step 2: send together.

  /** The targets that are likely to fail come in the order of their last failures, so that each gets its chance. */
  #separateLikelyFailures(): { healthy: TargetRows[]; likelyToFail: TargetRows[] } {
    const now = this.#context.now();
    const failedAt = ({ schema }: TargetRows): number => schema.lastFailure?.at ?? Number.MIN_SAFE_INTEGER;
    const conflicting = conflictsWithEarlierPath(this.#targets.filter(({ wasLookedUp }) => wasLookedUp));
    const { healthy = [], likelyToFail = [] } = Object.groupBy(this.#targets, (target) =>
      hasFailedRecently(target.schema, now) || conflicting.has(target) ? "likelyToFail" : "healthy",
    );
    // `#apply` sets this again if the target fails again.
    for (const { schema, restrictions } of likelyToFail) schema.lastWriteFailed = restrictions.series !== undefined;
    return { healthy, likelyToFail: likelyToFail.sort((a, b) => failedAt(a) - failedAt(b)) };
  }

  /** Marks the targets that it stores as written. Returns false if IoTDB refused a compressed request. */
  async #sendCompressed(targets: readonly TargetRows[]): Promise<boolean> {
    const { compressor, requestBytes } = this.#context;
    const withTablets = compressor ? targets.filter(({ unsent }) => unsent.length > 0) : [];
    if (!compressor || withTablets.length === 0 || !(await compressor.prepare())) return true;
    const tabletsOf = new Map(withTablets.map((target) => [target, this.#model.forCompression(target.unsent)]));
    const compressible = withTablets.filter((target) => tabletsOf.get(target));
    for (const [isAligned, alike] of Map.groupBy(compressible, (target) => target.isAligned)) {
      for (const group of groupsWithin(requestBytes, alike, ({ unsent }) => totalBytes(unsent))) {
        if (!(await this.#createNewSeries(group, isAligned))) continue;
        const all = group.flatMap((target) => tabletsOf.get(target) ?? []);
        for (const tablets of groupsWithin(requestBytes, all, ({ bytes }) => bytes)) {
          if (!(await compressor.send(tablets, isAligned))) return false;
        }
        for (const target of group) markWritten(target);
      }
    }
    return true;
  }

  /**
   * IoTDB does not check the names in a compressed batch, and would create series that no query can read. So the first
   * row of a tablet with a new series is sent in the ordinary way before. Returns whether that worked.
   */
  async #createNewSeries(targets: readonly TargetRows[], isAligned: boolean): Promise<boolean> {
    const firstRows = targets
      .flatMap(({ unsent }) => unsent.filter(hasNewSeries))
      .map((tablet) => sliceRows(tablet, 0, 1));
    for (const tablets of groupsWithin(this.#maxRequestBytes(), firstRows, ({ bytes }) => bytes)) {
      if (await this.#failureIn(await this.#model.insert(tablets, isAligned))) return false;
    }
    return true;
  }

  /**
   * IoTDB takes one row as a record in half the time that it needs for a tablet. From two rows on, a tablet is as fast.
   * New series and all failures are left to tablets, so records never decide a type or a reject.
   */
  async #sendAsRecords(targets: readonly TargetRows[]): Promise<void> {
    if (!this.#model.insertRecords || targets.length < MIN_DEVICES_FOR_RECORDS) return;
    const withOneRow = targets.filter(({ unsent }) => unsent.length > 0 && unsent.every(suitsRecord));
    for (const [isAligned, alike] of Map.groupBy(withOneRow, (target) => target.isAligned)) {
      if (alike.length < MIN_DEVICES_FOR_RECORDS) continue;
      for (const group of groupsWithin(this.#context.requestBytes, alike, ({ unsent }) => totalBytes(unsent))) {
        // A target that is alone may be too large for one request.
        if (group.length === 1) continue;
        if (await this.#failureIn(await this.#model.insertRecords(unsentOf(group), isAligned))) return;
        for (const target of group) markWritten(target);
      }
    }
  }

  async #sendTogether(targets: readonly TargetRows[], round: SendRound): Promise<void> {
    const withTablets = targets.filter(({ unsent }) => unsent.length > 0);
    for (const [isAligned, alike] of Map.groupBy(withTablets, (target) => target.isAligned)) {
      for (const group of groupsWithin(this.#maxRequestBytes(), alike, ({ unsent }) => totalBytes(unsent))) {
        if (group.length === 1) {
          await this.#sendAlone(group[0] as TargetRows);
          continue;
        }
        const failure = await this.#failureIn(await this.#model.insert(unsentOf(group), isAligned));
        if (failure) await this.#sendInParts(group, failure, round);
        else for (const target of group) markWritten(target);
      }
    }
  }

  /**
   * A series that seemed new may be TEXT already: a template's series is not shown before its first point, and another
   * client may have just created it. IoTDB has then converted the values. Sending them with the right type corrects that.
   */
  async #correctNewSeries(): Promise<void> {
    const guessed = this.#targets.filter(
      ({ state }) =>
        state.name === "written" &&
        state.built.typesToConfirmFrom !== undefined &&
        state.built.tablets.some(hasNewSeries),
    );
    await this.#confirmOrLookUp(guessed);
    await this.#sendTogether(guessed, "part");
  }

  // Step 3: split.

  async #sendInParts(group: readonly TargetRows[], failure: RequestFailure, round: SendRound): Promise<void> {
    if (!this.#maySplit(group, failure)) {
      for (const target of group) target.state = { name: "postponed", reason: failure.text };
      return;
    }
    for (const part of await this.#chooseParts(group, failure, round)) await this.#sendTogether(part, "part");
  }

  /** IoTDB's error often names the paths at fault. That finds them in fewer requests than halving does. */
  async #chooseParts(
    group: readonly TargetRows[],
    failure: RequestFailure,
    round: SendRound,
  ): Promise<(readonly TargetRows[])[]> {
    const paths = pathsIn(failure);
    const { named = [], others = [] } = Object.groupBy(group, ({ path, names }) =>
      paths.has(path) || names.some((name) => paths.has(`${path}.${name}`)) ? "named" : "others",
    );
    const withOldTypes = failure.kind === "type" ? named.filter(({ wasLookedUp }) => !wasLookedUp) : [];
    await this.#lookUpAndBuild(withOldTypes);
    // Following the names a second time could send all the other targets again for each bad one.
    if (round === "part") return halves(group);

    let isCorrected = withOldTypes.length > 0;
    for (const target of failure.kind === "forbidden" ? named : []) {
      const series = forbiddenSeries(target, failure, paths, this.#context.username);
      if (series.size === 0) continue;
      await this.#apply({ action: "reject-series", series }, target, failure);
      isCorrected = true;
    }
    if (isCorrected) return [group];
    return named.length > 0 && others.length > 0 ? [others, named] : halves(group);
  }

  #maySplit(group: readonly TargetRows[], { kind }: RequestFailure): boolean {
    return group.length > 1 && (kind !== "temporary" || this.#splitsLeft-- > 0);
  }

  // Step 4: remedy.

  async #sendAlone(target: TargetRows): Promise<void> {
    const tried: Remedy["action"][] = [];
    while (target.state.name === "ready") {
      const failed = await this.#sendTablets(target, target.unsent);
      if (!failed) return markWritten(target);
      const remedy: Remedy =
        tried.length === MAX_REMEDIES_PER_TARGET
          ? { action: "postpone" }
          : await chooseRemedy({
              target,
              failure: failed.failure,
              requestBytes: totalBytes(failed.tablets),
              tried,
              username: this.#context.username,
              send: async (tablets) => (await this.#sendTablets(target, tablets))?.failure,
              ask: this.#context.ask,
            });
      tried.push(remedy.action);
      await this.#apply(remedy, target, failed.failure);
    }
  }

  /** Makes the remedy's change, remembers the failure for later batches, and builds the target again. */
  async #apply(remedy: Remedy, target: TargetRows, failure: RequestFailure): Promise<void> {
    const { schema, restrictions } = target;
    const now = this.#context.now();
    switch (remedy.action) {
      case "switch-alignment":
        schema.aligned = !target.isAligned;
        break;
      case "use-types":
        for (const [name, type] of remedy.types) schema.series.set(name, { type, category: "FIELD", at: now });
        break;
      case "look-up-types":
        await this.#lookUpAndBuild([target]);
        break;
      case "reject-series":
        target.restrictions = { ...restrictions, series: new Map([...(restrictions.series ?? []), ...remedy.series]) };
        break;
      case "reject-expired-rows":
        target.restrictions = { ...restrictions, expired: remedy.expired };
        break;
      case "send-smaller-requests":
        target.restrictions = { ...restrictions, maxBytes: remedy.maxBytes };
        break;
      case "send-again":
        break;
      case "postpone":
        target.state = { name: "postponed", reason: failure.text };
    }
    schema.lastFailure = { at: now, refused: target.restrictions.series };
    schema.lastWriteFailed = true;
    if (target.state.name === "ready") this.#build(target);
  }

  /** Sends tablets of one target in as many requests as they need, and stops at the first that fails. */
  async #sendTablets(target: TargetRows, all: readonly Tablet[]): Promise<FailedRequest | undefined> {
    const maxBytes = Math.min(this.#maxRequestBytes(), target.restrictions.maxBytes);
    for (const tablets of groupsWithin(maxBytes, all, ({ bytes }) => bytes)) {
      const failure = await this.#failureIn(await this.#model.insert(tablets, target.isAligned));
      if (failure) return { tablets, failure };
    }
    return undefined;
  }

  /** With 0, each tablet gets a request of its own. */
  #maxRequestBytes(): number {
    return this.#model.takesManyTablets ? this.#context.requestBytes : 0;
  }

  /** Undefined for a success. Throws OutageError for a failure that concerns all targets. */
  async #failureIn(status: RpcStatus | undefined): Promise<RequestFailure | undefined> {
    const failure = status && failureOf(status);
    if (!failure) return undefined;
    this.#hasFailed = true;
    await this.#context.throwIfOutage(failure);
    return failure;
  }
}

/** Turns all of a target's values into problems. */
export function rejectWithoutSending(target: TargetRows, reason: RejectReason, options: BuildOptions): void {
  target.restrictions = { ...target.restrictions, series: new Map(target.names.map((name) => [name, reason])) };
  target.state = { name: "written", built: buildTablets(target, options) };
}

function markWritten(target: TargetRows): void {
  const { state, schema } = target;
  if (state.name !== "ready") return;
  target.state = { name: "written", built: state.built };
  for (const { columns } of state.built.tablets) {
    for (const { name, isNew } of columns) {
      const series = isNew ? schema.series.get(name) : undefined;
      if (series) schema.series.set(name, { ...series, isNew: false });
    }
  }
}

function hasNewSeries({ columns }: Tablet): boolean {
  return columns.some(({ isNew }) => isNew);
}

function suitsRecord(tablet: Tablet): boolean {
  return tablet.times.length === 1 && !hasNewSeries(tablet);
}

function unsentOf(targets: readonly TargetRows[]): Tablet[] {
  return targets.flatMap(({ unsent }) => unsent);
}

function halves<T>(items: readonly T[]): T[][] {
  return [items.slice(0, items.length >> 1), items.slice(items.length >> 1)];
}
