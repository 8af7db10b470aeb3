import type { Runtime } from "../../ports.ts";
import { errorCode } from "../../util/errors.ts";
import type { BlockLabel } from "../blocks/block.ts";
import { BlockFile } from "../blocks/block-file.ts";
import type { DamagedBlocks } from "../blocks/damaged-blocks.ts";
import { type Block, scan } from "../blocks/scan.ts";
import type { Segment } from "../blocks/segments.ts";
import type { StateSpace } from "../state.ts";
import type { Reject } from "./contract.ts";
import { decodeRejects, encodeRejects } from "./records.ts";
import { EMPTY_SUMMARY, extendSummary, type SegmentSummary } from "./summary.ts";

export interface SegmentParts {
  readonly runtime: Runtime;
  readonly damagedBlocks: DamagedBlocks;
  /** Summaries by segment number. They only save time: one that is missing or stale is made again. */
  readonly summaries: StateSpace;
}

/** One segment of rejects, with its summary. */
export class RejectSegment implements Segment {
  readonly number: number;
  readonly path: string;
  size: number;
  summary = EMPTY_SUMMARY;
  readonly #parts: SegmentParts;
  #file: BlockFile | undefined;

  constructor(parts: SegmentParts, { number, path, size }: Segment) {
    this.#parts = parts;
    this.number = number;
    this.path = path;
    this.size = size;
  }

  /** For a closed segment. */
  async load(): Promise<void> {
    const text = this.#parts.summaries.get(String(this.number));
    const saved = typeof text === "string" ? (JSON.parse(text) as Partial<SegmentSummary>) : undefined;
    // Version 0.1 saved no usage.
    if (saved?.usage && saved.size === this.size) {
      this.summary = saved as SegmentSummary;
      return;
    }
    await this.#summarise();
    this.#saveSummary();
  }

  /** For the last segment, which a crash may have left unfinished. */
  async resume(): Promise<void> {
    this.#file = await BlockFile.resume(this.#parts.runtime, this.path, await this.#summarise());
    this.size = this.#file.size;
    this.summary = { ...this.summary, size: this.size };
  }

  async append(rejects: readonly Reject[]): Promise<void> {
    if (this.size === 0) this.#file ??= await BlockFile.create(this.#parts.runtime, this.path);
    else if (!this.#file) await this.resume();
    const file = this.#file as BlockFile;
    await file.append(...encodeRejects(rejects));
    this.size = file.size;
    this.summary = extendSummary(this.summary, rejects, this.size);
  }

  async readAll(): Promise<Reject[]> {
    return (await Array.fromAsync(this.#batches())).flat();
  }

  /** Rewrites the file with only the rejects that pass, and then those of `following` if it is given. */
  async rewrite(passes: (reject: Reject) => boolean, following?: RejectSegment): Promise<void> {
    let summary = EMPTY_SUMMARY;
    const inputs = following ? [this.#batches(), following.#batches()] : [this.#batches()];
    async function* kept(): AsyncGenerator<[BlockLabel, Uint8Array]> {
      for (const batches of inputs) {
        for await (const batch of batches) {
          const rejects = batch.filter(passes);
          if (rejects.length === 0) continue;
          summary = extendSummary(summary, rejects, 0);
          yield encodeRejects(rejects);
        }
      }
    }
    await this.close();
    await BlockFile.replace(this.#parts.runtime, this.path, kept(), async (rename, size) => {
      await rename();
      this.size = size;
      this.summary = { ...summary, size };
      this.#saveSummary();
    });
  }

  async closeForGood(): Promise<void> {
    this.#saveSummary();
    await this.close();
  }

  async remove(): Promise<void> {
    await this.close();
    await this.#parts.runtime.disk.remove(this.path);
    this.#parts.summaries.delete(String(this.number));
  }

  async close(): Promise<void> {
    const file = this.#file;
    this.#file = undefined;
    await file?.close();
  }

  #saveSummary(): void {
    this.#parts.summaries.put(String(this.number), JSON.stringify(this.summary));
  }

  /** Returns the last intact block. */
  async #summarise(): Promise<Block | undefined> {
    let summary = { ...EMPTY_SUMMARY, size: this.size };
    let last: Block | undefined;
    for await (last of this.#blocks()) summary = extendSummary(summary, decodeRejects(last.content()), this.size);
    this.summary = summary;
    return last;
  }

  async *#batches(): AsyncGenerator<Reject[]> {
    for await (const block of this.#blocks()) yield decodeRejects(block.content());
  }

  async *#blocks(): AsyncGenerator<Block> {
    const { runtime, damagedBlocks } = this.#parts;
    try {
      for await (const found of scan(runtime, this.path, { offset: 0, end: this.size })) {
        if (found.kind === "block") yield found;
        else await damagedBlocks.keep(this.path, found, "The rejects in them cannot be read.");
      }
    } catch (error) {
      if (errorCode(error) !== "ENOENT") throw error;
    }
  }
}
