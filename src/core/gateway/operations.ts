import { Buffer } from "node:buffer";
import type { Reject, RejectFilter } from "../storage/rejects/contract.ts";
import { OperatorError } from "../util/errors.ts";
import { TaskQueue } from "../util/task-queue.ts";
import type { Inspector, TopicOperations } from "./inspector.ts";
import type { Snapshot } from "./snapshot.ts";
import type { Storage } from "./storage.ts";

/** Keeps a listing's memory bounded. A longer one is asked for again with `skip`. */
const PAGE_BYTES = 1024 * 1024;
const BYTES_PER_REJECT = 400;
const MAX_LATEST = 30;

/** A reject as plain JSON. */
export interface RejectRecord extends Pick<Reject, "id" | "cause" | "reason" | "rejectedAt"> {
  readonly topic: string;
  readonly clientId: string;
  readonly username: string;
  readonly qos: number;
  readonly receivedAt: number;
  readonly payloadBase64: string;
}

export interface RejectPage {
  readonly rejects: readonly RejectRecord[];
  readonly more: boolean;
}

/** What an operator can do to a data folder, whether or not a gateway runs on it. All is plain JSON. */
export interface Operations extends TopicOperations {
  snapshot(): Promise<Snapshot>;
  /** Oldest first, leaving out the first `skip`. */
  listRejects(query: RejectFilter & { readonly skip: number }): Promise<RejectPage>;
  /** The latest rejects on the topics that match a filter, newest first. */
  latestRejects(filter: string): Promise<readonly RejectRecord[]>;
  /** Puts rejects back in the queue, and returns how many. */
  replayRejects(filter: RejectFilter): Promise<number>;
  dropRejects(filter: RejectFilter): Promise<number>;
}

export function createOperations(
  storage: Storage,
  inspector: Inspector,
  snapshot: () => Promise<Snapshot>,
): Operations {
  // Two replays at once would queue the same rejects twice.
  const changes = new TaskQueue();
  const removeRejects = (filter: RejectFilter, remove: () => Promise<number>): Promise<number> =>
    changes.run(async () => {
      const { progress, rejects, checkpoints } = storage;
      // A message that is sent once more, as after a crash, must not bring its reject back.
      if (rejects.end > progress.backlogStart || !progress.postponed.isEmpty) {
        await progress.noteRemoval(rejects.find(filter));
      }
      return await remove().finally(() => checkpoints.now());
    });
  return {
    snapshot,
    listRejects: ({ skip, ...filter }) => pageOf(storage.rejects.find(filter), skip),
    latestRejects: async (topic) => (await pageOf(await storage.rejects.findRecent({ topic }, MAX_LATEST), 0)).rejects,
    replayRejects: (filter) => removeRejects(filter, () => replay(storage, filter)),
    dropRejects: (filter) => removeRejects(filter, () => storage.rejects.remove(filter)),
    listTopics: (query) => inspector.listTopics(query),
    latestMessages: (filter) => inspector.latestMessages(filter),
    forgetTopics: (filter) => inspector.forgetTopics(filter),
    watch: (request) => inspector.watch(request),
    endWatch: (id) => inspector.endWatch(id),
    seriesTypes: (shapes) => inspector.seriesTypes(shapes),
    existingDevices: (paths) => inspector.existingDevices(paths),
    sparkplugBirths: (topic) => inspector.sparkplugBirths(topic),
  };
}

async function pageOf(rejects: AsyncIterable<Reject> | Iterable<Reject>, skip: number): Promise<RejectPage> {
  const page: RejectRecord[] = [];
  let seen = 0;
  let bytes = 0;
  for await (const { id, cause, reason, rejectedAt, message } of rejects) {
    if (seen++ < skip) continue;
    if (bytes >= PAGE_BYTES) return { rejects: page, more: true };
    const { origin, qos, receivedAt, payload } = message;
    const { topic, clientId, username } = origin;
    const payloadBase64 = Buffer.from(payload.view()).toString("base64");
    page.push({ id, cause, reason, rejectedAt, topic, clientId, username, qos, receivedAt, payloadBase64 });
    bytes += payload.length + BYTES_PER_REJECT;
  }
  return { rejects: page, more: false };
}

async function replay({ queue, crashEnd, rejects }: Storage, filter: RejectFilter): Promise<number> {
  const synced = (): Promise<void> => new Promise((resolve) => queue.afterSync(resolve));
  // A message that fails again becomes a new reject, which this replay must leave alone.
  const firstNewId = queue.end;
  crashEnd.remember();
  let replayed = 0;
  let blocked: string | undefined;
  await rejects.moveOut(filter, async (found) => {
    const queued: Reject[] = [];
    for (const reject of found.filter(({ id }) => id < firstNewId)) {
      if (!queue.hasRoom()) blocked ??= queue.stats().blocked;
      if (blocked) break;
      if (!queue.hasRoom()) await synced();
      queue.appendReplay(reject.message);
      queued.push(reject);
    }
    // They leave the rejects only once the queue has them on disk.
    if (queued.length > 0) await synced();
    replayed += queued.length;
    return queued;
  });
  if (blocked) throw new OperatorError(`Replayed ${replayed} rejects, and kept the rest: ${blocked}`);
  return replayed;
}
