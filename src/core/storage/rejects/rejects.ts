import type { Problem } from "../../model/problem.ts";
import { RangeSet } from "../../util/range-set.ts";
import { TaskQueue } from "../../util/task-queue.ts";
import type { DamagedBlocks } from "../blocks/damaged-blocks.ts";
import { listSegments, segmentPath, totalSize } from "../blocks/segments.ts";
import type { StorageContext } from "../options.ts";
import type { State, StateSpace } from "../state.ts";
import type { Reject, RejectFilter, RejectStats, Rejects } from "./contract.ts";
import { matcher } from "./filter.ts";
import { gatherRejects } from "./gather.ts";
import { Shelf, type ShelfParts } from "./shelf.ts";
import { countOf, mayHold, mergeGroups, weightOf } from "./summary.ts";

const MOST_SHELF_BYTES = 512 * 1024;
const MOST_SHELF_WEIGHT = 8 * 1024 * 1024;
const MOST_BLOCK_WEIGHT = 512 * 1024;
const LEAST_SHELVES = 8;
const MAX_SHELVES = 512;

export async function openRejects(
  context: StorageContext,
  parts: { state: State; quarantine: DamagedBlocks },
): Promise<Rejects> {
  const { runtime, settings } = context;
  const { state, quarantine } = parts;
  const shelfParts = { runtime, quarantine, summaries: state.space("reject-summaries") };
  const segments = await listSegments(runtime.disk, `${settings.gateway_data_dir}/rejects`);
  const shelves = segments.map((segment) => new Shelf(shelfParts, segment));
  for (const shelf of shelves.slice(0, -1)) await shelf.load();
  await shelves.at(-1)?.resume();
  for (const [key] of shelfParts.summaries.entries()) {
    if (!shelves.some((shelf) => String(shelf.number) === key)) shelfParts.summaries.delete(key);
  }
  return new DiskRejects(context, state.space("rejects"), shelfParts, shelves);
}

class DiskRejects implements Rejects {
  readonly #context: StorageContext;
  readonly #counts: StateSpace;
  readonly #shelfParts: ShelfParts;
  readonly #directory: string;
  readonly #changes = new TaskQueue();
  #shelves: Shelf[];

  constructor(context: StorageContext, counts: StateSpace, shelfParts: ShelfParts, shelves: Shelf[]) {
    this.#context = context;
    this.#counts = counts;
    this.#shelfParts = shelfParts;
    this.#shelves = shelves;
    this.#directory = `${context.settings.gateway_data_dir}/rejects`;
  }

  get end(): number {
    return Math.max(0, ...this.#shelves.map((shelf) => new RangeSet(shelf.summary.ids).end));
  }

  add(problems: readonly Problem[]): Promise<void> {
    return this.#changes.run(async () => {
      const rejects = await this.#withoutKnown(gatherRejects(problems, this.#context.runtime.clock.now()));
      for (const block of inBlocks(rejects, Math.min(MOST_BLOCK_WEIGHT, 4 * this.#shelfBytes))) {
        await (await this.#openShelf()).append(block);
        await this.#evict();
      }
    });
  }

  async *find(filter: RejectFilter): AsyncGenerator<Reject> {
    const matches = matcher(filter);
    for (const shelf of this.#shelvesFor(filter)) {
      // A shelf at a time, so that a slow reader neither holds up the forwarder nor sees a file change under it.
      const batches = await this.#changes.run(() => Array.fromAsync(shelf.batches()));
      yield* batches.flat().filter(matches);
    }
  }

  remove(filter: RejectFilter): Promise<number> {
    const matches = matcher(filter);
    return this.#changes.run(async () => {
      let removed = 0;
      for (const shelf of this.#shelvesFor(filter)) {
        const held = (await Array.fromAsync(shelf.batches())).flat();
        const going = held.filter(matches).length;
        if (going === held.length) await this.#discard(shelf);
        else if (going > 0) await shelf.keepOnly((reject) => !matches(reject));
        removed += going;
      }
      await this.#context.runtime.disk.syncDirectory(this.#directory);
      return removed;
    });
  }

  stats(): RejectStats {
    const groups = mergeGroups(this.#shelves.flatMap((shelf) => shelf.summary.groups));
    return {
      count: countOf(groups),
      diskBytes: totalSize(this.#shelves),
      maxBytes: this.#context.settings.gateway_rejects_max_size,
      evicted: this.#evicted,
      groups: groups.sort((a, b) => b.count - a.count),
    };
  }

  close(): Promise<void> {
    return this.#changes.run(async () => await this.#shelves.at(-1)?.close());
  }

  get #evicted(): number {
    return Number(this.#counts.get("evicted") ?? 0);
  }

  get #shelfBytes(): number {
    return Math.min(MOST_SHELF_BYTES, this.#context.settings.gateway_rejects_max_size / LEAST_SHELVES);
  }

  #shelvesFor({ ids }: RejectFilter): Shelf[] {
    return this.#shelves.filter((shelf) => !ids || mayHold(shelf.summary, ids));
  }

  /** A batch that is sent again, as after a crash, meets the same problems. */
  async #withoutKnown(rejects: Reject[]): Promise<Reject[]> {
    const known = new Set<number>();
    for (const shelf of this.#shelvesFor({ ids: rejects.map(({ id }) => id) })) {
      for await (const batch of shelf.batches()) for (const { id } of batch) known.add(id);
    }
    return rejects.filter(({ id }) => !known.has(id));
  }

  async #openShelf(): Promise<Shelf> {
    const last = this.#shelves.at(-1);
    if (last && last.size < this.#shelfBytes && last.summary.weight < MOST_SHELF_WEIGHT) return last;
    await last?.seal();
    const number = (last?.number ?? 0) + 1;
    const shelf = new Shelf(this.#shelfParts, { number, path: segmentPath(this.#directory, number), size: 0 });
    this.#shelves.push(shelf);
    return shelf;
  }

  async #evict(): Promise<void> {
    const { settings, log } = this.#context;
    const isOver = (): boolean =>
      this.#shelves.length > MAX_SHELVES || totalSize(this.#shelves) > settings.gateway_rejects_max_size;
    for (let [oldest, next] = this.#shelves; oldest && next && isOver(); [oldest, next] = this.#shelves) {
      await this.#discard(oldest);
      const count = countOf(oldest.summary.groups);
      this.#counts.put("evicted", String(this.#evicted + count));
      log.repeated("warn", "evicted", `The ${count} oldest rejects were deleted to stay in gateway_rejects_max_size`);
    }
  }

  async #discard(shelf: Shelf): Promise<void> {
    await shelf.remove();
    this.#shelves = this.#shelves.filter((other) => other !== shelf);
  }
}

function* inBlocks(rejects: readonly Reject[], mostWeight: number): Generator<Reject[]> {
  let from = 0;
  let weight = 0;
  for (const [index, reject] of rejects.entries()) {
    weight += weightOf(reject);
    if (weight < mostWeight && index < rejects.length - 1) continue;
    yield rejects.slice(from, index + 1);
    from = index + 1;
    weight = 0;
  }
}
