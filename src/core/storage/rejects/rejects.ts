import { excerpt } from "../../model/limits.ts";
import type { Problem } from "../../model/problem.ts";
import { topicMatches } from "../../model/topics.ts";
import { BoundedMap } from "../../util/bounded-map.ts";
import { RangeSet } from "../../util/range-set.ts";
import { TaskQueue } from "../../util/task-queue.ts";
import type { DamagedBlocks } from "../blocks/damaged-blocks.ts";
import { listSegments, segmentPath, totalSize } from "../blocks/segments.ts";
import type { StorageContext } from "../options.ts";
import type { State, StateSpace } from "../state.ts";
import type { Eviction, Reject, RejectFilter, RejectStats, Rejects } from "./contract.ts";
import { gatherRejects } from "./records.ts";
import { RejectSegment, type SegmentParts } from "./segment.ts";
import { countOf, mayContain, mergeGroups, type SegmentSummary, weightOf } from "./summary.ts";
import { chooseEvictions } from "./usage.ts";

const MAX_SEGMENT_BYTES = 512 * 1024;
const MAX_SEGMENT_WEIGHT = 8 * 1024 * 1024;
const MAX_BLOCK_WEIGHT = 512 * 1024;
const MIN_SEGMENTS = 8;
const MAX_SEGMENTS = 512;
const MAX_SHOWN_TOPIC = 300;
const RECENT_SEGMENTS = 16;
const MAX_COUNTED_TOPICS = 1000;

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
  const rejects = new DiskRejects(context, state, segmentParts, segments);
  await rejects.finishInterruptedJoin();
  return rejects;
}

class DiskRejects implements Rejects {
  readonly #context: StorageContext;
  readonly #state: State;
  readonly #saved: StateSpace;
  readonly #segmentParts: SegmentParts;
  readonly #directory: string;
  readonly #changes = new TaskQueue();
  /** A segment gets a new summary whenever it changes. */
  readonly #topicCounts = new WeakMap<SegmentSummary, ReadonlyMap<string, number>>();
  #segments: RejectSegment[];
  /** Listings and replays under way. Segments are not joined meanwhile, which would hide rejects from them. */
  #readers = 0;
  /** The size of the segments whose rejects are being moved out. */
  #leavingBytes = 0;

  constructor(context: StorageContext, state: State, segmentParts: SegmentParts, segments: RejectSegment[]) {
    this.#context = context;
    this.#state = state;
    this.#saved = state.space("rejects");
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
    for await (const [, rejects] of this.#findBySegment(filter)) yield* rejects;
  }

  async findRecent(filter: RejectFilter, limit: number): Promise<Reject[]> {
    const matches = matcher(filter);
    const found: Reject[] = [];
    for (const segment of this.#segmentsFor(filter).slice(-RECENT_SEGMENTS).reverse()) {
      if (found.length >= limit) break;
      const all = await this.#changes.run(async () => (this.#segments.includes(segment) ? segment.readAll() : []));
      found.push(
        ...all
          .filter(matches)
          .slice(found.length - limit)
          .reverse(),
      );
    }
    return found;
  }

  async countsByTopic(): Promise<ReadonlyMap<string, number>> {
    const counts = new Map<string, number>();
    for (const segment of this.#segments.slice(-RECENT_SEGMENTS)) {
      const ofSegment = this.#topicCounts.get(segment.summary) ?? (await this.#countTopics(segment));
      for (const [topic, count] of ofSegment) counts.set(topic, count + (counts.get(topic) ?? 0));
    }
    return counts;
  }

  async moveOut(filter: RejectFilter, take: (rejects: Reject[]) => Promise<readonly Reject[]>): Promise<void> {
    for await (const [{ size }, rejects] of this.#findBySegment(filter)) {
      this.#leavingBytes += size;
      try {
        const taken = await take(rejects);
        if (taken.length > 0) await this.remove({ ids: taken.map(({ id }) => id) });
      } finally {
        this.#leavingBytes -= size;
      }
    }
  }

  remove(filter: RejectFilter): Promise<number> {
    const matches = matcher(filter);
    return this.#changes.run(async () => {
      let removed = 0;
      for (const segment of this.#segmentsFor(filter)) removed += (await this.#removeFrom(segment, matches)).length;
      await this.#context.runtime.disk.syncDirectory(this.#directory);
      return removed;
    });
  }

  stats(): RejectStats {
    const lastEviction = this.#saved.get("last-eviction");
    const groups = mergeGroups(this.#segments.flatMap((segment) => segment.summary.groups));
    return {
      count: countOf(groups),
      diskBytes: totalSize(this.#segments),
      maxBytes: this.#context.settings.gateway_rejects_max_size,
      evicted: this.#evicted,
      lastEviction: typeof lastEviction === "string" ? (JSON.parse(lastEviction) as Eviction) : undefined,
      groups: groups.sort((a, b) => b.count - a.count),
    };
  }

  close(): Promise<void> {
    return this.#changes.run(async () => await this.#segments.at(-1)?.close());
  }

  /** A crash in the middle of a join leaves the rejects of the later segment in both files. */
  async finishInterruptedJoin(): Promise<void> {
    const index = this.#segments.findIndex(({ number }) => String(number) === this.#saved.get("joining"));
    const [earlier, later] = [this.#segments[index - 1], this.#segments[index]];
    if (!earlier || !later) return;
    const copied = new Set((await earlier.readAll()).map(({ id }) => id));
    await this.#removeFrom(later, ({ id }) => copied.has(id));
  }

  get #evicted(): number {
    return Number(this.#saved.get("evicted") ?? 0);
  }

  get #segmentBytes(): number {
    return Math.min(MAX_SEGMENT_BYTES, this.#context.settings.gateway_rejects_max_size / MIN_SEGMENTS);
  }

  #segmentsFor({ ids }: RejectFilter): RejectSegment[] {
    return this.#segments.filter((segment) => !ids || mayContain(segment.summary, ids));
  }

  #countTopics(segment: RejectSegment): Promise<ReadonlyMap<string, number>> {
    return this.#changes.run(async () => {
      const counts = new BoundedMap<string, number>(MAX_COUNTED_TOPICS);
      for (const { message } of this.#segments.includes(segment) ? await segment.readAll() : []) {
        const { topic } = message.origin;
        if (topic.length <= MAX_SHOWN_TOPIC) counts.set(topic, (counts.get(topic) ?? 0) + 1);
      }
      this.#topicCounts.set(segment.summary, counts);
      return counts;
    });
  }

  async *#findBySegment(filter: RejectFilter): AsyncGenerator<[RejectSegment, Reject[]]> {
    const matches = matcher(filter);
    this.#readers++;
    try {
      for (const segment of await this.#changes.run(async () => this.#segmentsFor(filter))) {
        // One segment at a time, so that a slow reader does not delay the forwarder or see a file being changed.
        const found = (await this.#changes.run(() => segment.readAll())).filter(matches);
        if (found.length > 0) yield [segment, found];
      }
    } finally {
      this.#readers--;
    }
  }

  /** A batch that is sent again, for example after a crash, gives the same rejects a second time. */
  async #withoutKnown(rejects: Reject[]): Promise<Reject[]> {
    const known = new Set<number>();
    for (const segment of this.#segmentsFor({ ids: rejects.map(({ id }) => id) })) {
      for (const { id } of await segment.readAll()) known.add(id);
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

  /** Stays within the size and the number of files. The largest topic or client loses its oldest rejects first. */
  async #evict(): Promise<void> {
    const hasTooManyFiles = (): boolean => this.#readers === 0 && this.#segments.length > MAX_SEGMENTS;
    const maxBytes = this.#context.settings.gateway_rejects_max_size + this.#leavingBytes;
    while (hasTooManyFiles()) if (!(await this.#joinSmallSegments())) break;
    while (hasTooManyFiles() || totalSize(this.#segments) > maxBytes) {
      const summaries = this.#segments.map((segment) => segment.summary);
      // A single reject stays even if it is too large, so that its reason can be seen.
      if (countOf(summaries.flatMap(({ groups }) => groups)) <= 1) return;
      const toEvict = chooseEvictions(summaries.map(({ usage }) => usage));
      const oldest = this.#segments.find(({ summary }) => toEvict.areIn(summary.usage));
      if (!oldest) return;
      this.#noteEviction(await this.#removeFrom(oldest, toEvict.includes));
    }
  }

  #noteEviction(evicted: readonly Reject[]): void {
    const { runtime, log } = this.#context;
    const [largest] = [...Map.groupBy(evicted, ({ message }) => message.origin.topic)].sort(
      (a, b) => b[1].length - a[1].length,
    );
    if (!largest) return;
    const topic = excerpt(largest[0], MAX_SHOWN_TOPIC);
    this.#saved.put("evicted", String(this.#evicted + evicted.length));
    this.#saved.put("last-eviction", JSON.stringify({ at: runtime.clock.now(), topic } satisfies Eviction));
    const text = `${evicted.length} rejects, most of them on ${topic}, were deleted to stay in gateway_rejects_max_size`;
    log.repeated("warn", "evicted", text);
  }

  /** Eviction leaves small files behind, with the rejects of small topics. Returns whether two could be joined. */
  async #joinSmallSegments(): Promise<boolean> {
    const closed = this.#segments.slice(0, -1);
    for (const [index, earlier] of closed.entries()) {
      const later = closed[index + 1];
      if (!later || earlier.size + later.size > this.#segmentBytes) continue;
      if (earlier.summary.weight + later.summary.weight > MAX_SEGMENT_WEIGHT) continue;
      this.#saved.put("joining", String(later.number));
      await this.#state.save();
      // After an earlier join that failed half-way, the two may share rejects.
      const seen = new Set<number>();
      await earlier.rewrite(({ id }) => seen.size < seen.add(id).size, later);
      await this.#discard(later);
      await this.#context.runtime.disk.syncDirectory(this.#directory);
      return true;
    }
    return false;
  }

  /** Returns those that were removed. */
  async #removeFrom(segment: RejectSegment, matches: (reject: Reject) => boolean): Promise<Reject[]> {
    const all = await segment.readAll();
    const removed = all.filter(matches);
    // After damage the summary counts rejects that cannot be read. A rewrite corrects it.
    const isDamaged = all.length < countOf(segment.summary.groups);
    if (removed.length === all.length) await this.#discard(segment);
    else if (removed.length > 0 || isDamaged) await segment.rewrite((reject) => !matches(reject));
    return removed;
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
  return ({ id, cause, reason, message: { origin, receivedAt } }) =>
    (ids === undefined || ids.has(id)) &&
    (filter.topic === undefined || topicMatches(filter.topic, origin.topic)) &&
    (filter.client === undefined || filter.client === origin.clientId) &&
    (filter.cause === undefined || filter.cause === cause) &&
    (words === undefined || reason.toLowerCase().includes(words)) &&
    (filter.since === undefined || receivedAt >= filter.since) &&
    (filter.until === undefined || receivedAt <= filter.until);
}
