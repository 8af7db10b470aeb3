import type { Context } from "../util/context.ts";
import type { MemoryOptions } from "../util/memory.ts";
import type { ValuesOf } from "../util/option-kinds.ts";
import { choice, key, optionalKey, path, size } from "../util/option-kinds.ts";

export const storageKeys = {
  gateway_data_dir: optionalKey(path, "The folder for the queue, the rejects and sessions."),
  gateway_queue_max_size: key(size(64 * 1024), "1GiB", "The most disk that the queue may take."),
  gateway_queue_full: key(choice("refuse", "drop_oldest"), "refuse", "What a full queue does: refuse or drop_oldest."),
  gateway_rejects_max_size: key(
    size(16 * 1024),
    "64MiB",
    "The most disk that rejects may take. The topic with the most rejects loses its oldest first.",
  ),
};

export interface StorageOptions extends ValuesOf<typeof storageKeys>, MemoryOptions {
  readonly gateway_data_dir: string;
}

export type StorageContext = Context<StorageOptions>;
