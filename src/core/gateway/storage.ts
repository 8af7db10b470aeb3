import { Checkpoints, loadProgress } from "../forward/checkpoints.ts";
import { Progress } from "../forward/progress.ts";
import { DamagedBlocks } from "../storage/blocks/damaged-blocks.ts";
import { CrashEnd } from "../storage/crash-end.ts";
import { folderError, openDataFolder } from "../storage/data-folder.ts";
import type { Queue } from "../storage/queue/contract.ts";
import { openQueue } from "../storage/queue/queue.ts";
import type { Rejects } from "../storage/rejects/contract.ts";
import { openRejects } from "../storage/rejects/rejects.ts";
import type { State } from "../storage/state.ts";
import { TopicList } from "../topics/list.ts";
import { NoticeCounts } from "../topics/notice-counts.ts";
import { Cleanup } from "../util/cleanup.ts";
import { RangeSet } from "../util/range-set.ts";
import type { CoreContext } from "./options.ts";

/** All that lives in the data folder, opened and locked. */
export interface Storage {
  readonly state: State;
  readonly queue: Queue;
  readonly crashEnd: CrashEnd;
  readonly rejects: Rejects;
  readonly progress: Progress;
  readonly checkpoints: Checkpoints;
  readonly topics: TopicList;
  /** In memory only. */
  readonly notices: NoticeCounts;
  close(): Promise<void>;
}

export function openStorage(context: CoreContext): Promise<Storage> {
  return Cleanup.guard(async (cleanup) => {
    const folder = await openDataFolder(context);
    cleanup.add(() => folder.close());
    const { state } = folder;

    const saved = loadProgress(state, context.runtime.codec);
    const damagedBlocks = new DamagedBlocks(context);
    const rejects = await openRejects(context, { state, damagedBlocks });
    cleanup.add(() => rejects.close());
    // If segments went missing, new messages must still get numbers that nothing else has used.
    const notBefore = Math.max(new RangeSet(saved?.passed).end, rejects.end);
    const queue = await openQueue(context, { state, damagedBlocks, notBefore });
    cleanup.add(() => queue.close());
    const crashEnd = new CrashEnd(state.space("queue"), queue.end);

    const progress = await Progress.open(context, saved, { queueStart: queue.start, damagedBlocks });
    cleanup.add(() => progress.close());
    const checkpoints = new Checkpoints(context, state, progress, queue);
    cleanup.add(() => checkpoints.close());
    const countDropped = (): void => {
      const dropped = progress.dropBelow(queue.start);
      if (dropped === 0) return;
      const text = `The ${dropped} oldest messages of the backlog are gone: the queue was full, or a file was lost`;
      context.log.repeated("warn", "dropped", text);
      checkpoints.soon();
    };
    let start = queue.start;
    queue.onChange(() => {
      if (queue.start !== start) countDropped();
      start = queue.start;
    });
    countDropped();
    await checkpoints.now();
    const topics = new TopicList(context, state.space("topics"));
    cleanup.add(() => topics.close());
    const notices = new NoticeCounts();
    return { state, queue, crashEnd, rejects, progress, checkpoints, topics, notices, close: () => cleanup.run() };
  }).catch((error: unknown) => {
    throw folderError(error, context.settings.gateway_data_dir);
  });
}
