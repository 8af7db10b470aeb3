import type { OpenFile, Runtime } from "../../ports.ts";
import { type BlockLabel, encodeBlock } from "./block.ts";
import type { Block } from "./scan.ts";

export const DRAFT_SUFFIX = ".draft";

/** A file that grows by whole, synced blocks. After a failed append it is as it was before. */
export class BlockFile {
  size = 0;
  readonly #runtime: Runtime;
  readonly #file: OpenFile;
  #hasPartialBlock = false;

  private constructor(runtime: Runtime, file: OpenFile) {
    this.#runtime = runtime;
    this.#file = file;
  }

  static async create(runtime: Runtime, path: string): Promise<BlockFile> {
    const file = await runtime.disk.open(path, "create");
    return await closingOnFailure(file, async () => {
      await runtime.disk.syncDirectory(folderOf(path));
      return new BlockFile(runtime, file);
    });
  }

  /** Opens a file to append after its last intact block. Anything behind that block is cut off. */
  static async resume(
    runtime: Runtime,
    path: string,
    last: Pick<Block, "offset" | "end"> | undefined,
  ): Promise<BlockFile> {
    const file = await runtime.disk.open(path, "update");
    return await closingOnFailure(file, async () => {
      // If its sync failed, the last block is readable but only in the kernel's cache, until it is written again.
      if (last) await file.write(last.offset, await file.read(last.offset, last.end - last.offset));
      await file.truncate(last?.end ?? 0);
      await file.sync();
      await runtime.disk.syncDirectory(folderOf(path));
      return Object.assign(new BlockFile(runtime, file), { size: last?.end ?? 0 });
    });
  }

  /** Replaces a file with these blocks, atomically. `swap` must call `rename`; readers then see the new file. */
  static async replace(
    runtime: Runtime,
    path: string,
    blocks: AsyncIterable<[BlockLabel, Uint8Array]>,
    swap: (rename: () => Promise<void>, size: number) => Promise<void>,
  ): Promise<void> {
    const { disk, codec } = runtime;
    const draft = await disk.open(path + DRAFT_SUFFIX, "create");
    try {
      let size = 0;
      for await (const [label, content] of blocks) {
        const block = encodeBlock(label, content, size, codec);
        await draft.write(size, block);
        size += block.length;
      }
      await draft.sync();
      await swap(() => disk.rename(path + DRAFT_SUFFIX, path), size);
      await disk.syncDirectory(folderOf(path));
    } finally {
      await draft.close();
      await disk.remove(path + DRAFT_SUFFIX);
    }
  }

  async append(label: BlockLabel, content: Uint8Array): Promise<void> {
    const block = encodeBlock(label, content, this.size, this.#runtime.codec);
    if (this.#hasPartialBlock) await this.#removePartialBlock();
    try {
      await this.#file.write(this.size, block);
      await this.#file.sync();
    } catch (error) {
      // After a failed sync, a second sync can succeed without writing anything. So the next try writes again.
      this.#hasPartialBlock = true;
      await this.#removePartialBlock().catch(() => undefined);
      throw error;
    }
    this.size += block.length;
  }

  close(): Promise<void> {
    return this.#file.close().catch(() => undefined);
  }

  async #removePartialBlock(): Promise<void> {
    await this.#file.truncate(this.size);
    this.#hasPartialBlock = false;
  }
}

async function closingOnFailure<T>(file: OpenFile, use: () => Promise<T>): Promise<T> {
  try {
    return await use();
  } catch (error) {
    await file.close();
    throw error;
  }
}

function folderOf(path: string): string {
  return path.slice(0, path.lastIndexOf("/"));
}
