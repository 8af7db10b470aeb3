import type { Problem } from "../../model/problem.ts";
import { topicMatches } from "../../model/topics.ts";
import { RangeSet } from "../../util/range-set.ts";
import { TaskQueue } from "../../util/task-queue.ts";
import type { DamagedBlocks } from "../blocks/damaged-blocks.ts";
import { listSegments, segmentPath, totalSize } from "../blocks/segments.ts";
import type { StorageContext } from "../options.ts";
import type { State, StateSpace } from "../state.ts";
import type { Reject, RejectFilter, RejectStats, Rejects } from "./contract.ts";
import { gatherRejects } from "./records.ts";
import { RejectSegment, type SegmentParts } from "./segment.ts";
import { countOf, mayContain, mergeGroups, weightOf } from "./summary.ts";

const MAX_SEGMENT_BYTES = 512 * 1024;
const MAX_SEGMENT_WEIGHT = 8 * 1024 * 1024;
const MAX_BLOCK_WEIGHT = 512 * 1024;
const MIN_SEGMENTS = 8;
const MAX_SEGMENTS = 512;

export async function openRejects(
  context: StorageContext,
  parts: { state: State; damagedBlocks: DamagedBlocks },
): Promise<Rejects> {
  const { runtime, settings } = context;
  const { state, damagedBlocks } = parts;
  const segmentParts = { runtime, damagedBlocks, summaries: state.space("reject-summaries") };
  const files = await listSegments(runtime.disk, `${settings.gateway_data_dir}/rejects`);
  const segments = files.map((file) => new RejectSegment(segmentParts, file));
  for (const segment of segments.slice(0, -1)) await segment.load();
  await segments.at(-1)?.resume();
  for (const [key] of segmentParts.summaries.entries()) {
    if (!segments.some((segment) => String(segment.number) === key)) segmentParts.summaries.delete(key);
  }
  return new DiskRejects(context, state.space("rejects"), segmentParts, segments);
}

class DiskRejects implements Rejects {
  readonly #context: StorageContext;
  readonly #counts: StateSpace;
  readonly #segmentParts: SegmentParts;
  readonly #directory: string;
  readonly #changes = new TaskQueue();
  #segments: RejectSegment[];

  constructor(context: StorageContext, counts: StateSpace, segmentParts: SegmentParts, segments: RejectSegment[]) {
    this.#context = context;
    this.#counts = counts;
    this.#segmentParts = segmentParts;
    this.#segments = segments;
    this.#directory = `${context.settings.gateway_data_dir}/rejects`;
  }

  get end(): number {
    return Math.max(0, ...this.#segments.map((segment) => new RangeSet(segment.summary.ids).end));
  }

  add(problems: readonly Problem[]): Promise<void> {
    return this.#changes.run(async () => {
      const rejects = await this.#withoutKnown(gatherRejects(problems, this.#context.runtime.clock.now()));
      for (const block of inBlocks(rejects, Math.min(MAX_BLOCK_WEIGHT, 4 * this.#segmentBytes))) {
        await (await this.#segmentToAppendTo()).append(block);
        await this.#evict();
      }
    });
  }

  async *find(filter: RejectFilter): AsyncGenerator<Reject> {
    const matches = matcher(filter);
    for (const segment of this.#segmentsFor(filter)) {
      // One segment at a time, so that a slow reader does not delay the forwarder or see a file that is being changed.
      const batches = await this.#changes.run(() => Array.fromAsync(segment.batches()));
      yield* batches.flat().filter(matches);
    }
  }

  remove(filter: RejectFilter): Promise<number> {
    const matches = matcher(filter);
    return this.#changes.run(async () => {
      let removed = 0;
      for (const segment of this.#segmentsFor(filter)) {
        const held = (await Array.fromAsync(segment.batches())).flat();
        const matching = held.filter(matches).length;
        if (matching === held.length) await this.#discard(segment);
        else if (matching > 0) await segment.keepOnly((reject) => !matches(reject));
        removed += matching;
      }
      await this.#context.runtime.disk.syncDirectory(this.#directory);
      return removed;
    });
  }

  stats(): RejectStats {
    const groups = mergeGroups(this.#segments.flatMap((segment) => segment.summary.groups));
    return {
      count: countOf(groups),
      diskBytes: totalSize(this.#segments),
      maxBytes: this.#context.settings.gateway_rejects_max_size,
      evicted: this.#evicted,
      groups: groups.sort((a, b) => b.count - a.count),
    };
  }

  close(): Promise<void> {
    return this.#changes.run(async () => await this.#segments.at(-1)?.close());
  }

  get #evicted(): number {
    return Number(this.#counts.get("evicted") ?? 0);
  }

  get #segmentBytes(): number {
    return Math.min(MAX_SEGMENT_BYTES, this.#context.settings.gateway_rejects_max_size / MIN_SEGMENTS);
  }

  #segmentsFor({ ids }: RejectFilter): RejectSegment[] {
    return this.#segments.filter((segment) => !ids || mayContain(segment.summary, ids));
  }

  /** A batch that is sent again, for example after a crash, gives the same rejects a second time. */
  async #withoutKnown(rejects: Reject[]): Promise<Reject[]> {
    const known = new Set<number>();
    for (const segment of this.#segmentsFor({ ids: rejects.map(({ id }) => id) })) {
      for await (const batch of segment.batches()) for (const { id } of batch) known.add(id);
    }
    return rejects.filter(({ id }) => !known.has(id));
  }

  async #segmentToAppendTo(): Promise<RejectSegment> {
    const last = this.#segments.at(-1);
    if (last && last.size < this.#segmentBytes && last.summary.weight < MAX_SEGMENT_WEIGHT) return last;
    await last?.closeForGood();
    const number = (last?.number ?? 0) + 1;
    const segment = new RejectSegment(this.#segmentParts, {
      number,
      path: segmentPath(this.#directory, number),
      size: 0,
    });
    this.#segments.push(segment);
    return segment;
  }

  async #evict(): Promise<void> {
    const { settings, log } = this.#context;
    const isOver = (): boolean =>
      this.#segments.length > MAX_SEGMENTS || totalSize(this.#segments) > settings.gateway_rejects_max_size;
    for (let [oldest, next] = this.#segments; oldest && next && isOver(); [oldest, next] = this.#segments) {
      await this.#discard(oldest);
      const count = countOf(oldest.summary.groups);
      this.#counts.put("evicted", String(this.#evicted + count));
      log.repeated("warn", "evicted", `The ${count} oldest rejects were deleted to stay in gateway_rejects_max_size`);
    }
  }

  async #discard(segment: RejectSegment): Promise<void> {
    await segment.remove();
    this.#segments = this.#segments.filter((other) => other !== segment);
  }
}

function* inBlocks(rejects: readonly Reject[], maxWeight: number): Generator<Reject[]> {
  let from = 0;
  let weight = 0;
  for (const [index, reject] of rejects.entries()) {
    weight += weightOf(reject);
    if (weight < maxWeight && index < rejects.length - 1) continue;
    yield rejects.slice(from, index + 1);
    from = index + 1;
    weight = 0;
  }
}

function matcher(filter: RejectFilter): (reject: Reject) => boolean {
  const ids = filter.ids && new Set(filter.ids);
  const words = filter.reason?.toLowerCase();
  return ({ id, cause, reason, message: { source, receivedAt } }) =>
    (ids === undefined || ids.has(id)) &&
    (filter.topic === undefined || topicMatches(filter.topic, source.topic)) &&
    (filter.client === undefined || filter.client === source.clientId) &&
    (filter.cause === undefined || filter.cause === cause) &&
    (words === undefined || reason.toLowerCase().includes(words)) &&
    (filter.since === undefined || receivedAt >= filter.since) &&
    (filter.until === undefined || receivedAt <= filter.until);
}
