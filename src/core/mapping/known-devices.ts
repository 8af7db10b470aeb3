import type { Message } from "../model/message.ts";
import { topicDevice } from "../model/names.ts";
import { PayloadError } from "../model/problem.ts";
import { MAX_CACHED_TOPICS } from "../model/topics.ts";
import { CompactMap } from "../util/compact-map.ts";

/** Which of these paths have series below them. Throws if IoTDB cannot be asked. */
export type FindDevices = (paths: readonly string[]) => Promise<ReadonlySet<string>>;

/**
 * A bare value on the topic `root.a.b.c` is the series of that name. IoTDB cannot create that series if `root.a.b.c` is
 * a device already, so the value then goes to `root.a.b.c.value`. This remembers the topics for which that is so.
 */
export class KnownDevices {
  /** The device's path, or "" if there is none. */
  readonly #byTopic = new CompactMap<string>(MAX_CACHED_TOPICS);

  isDevice(topic: string): boolean {
    return Boolean(this.#byTopic.get(topic));
  }

  /** Those of the paths that are known to be devices. */
  among(paths: readonly string[]): string[] {
    const known = new Set(this.#byTopic.values());
    return paths.filter((path) => known.has(path));
  }

  /** Asks about the topics that are new, and about those of replays, for which an earlier answer may be outdated. */
  async lookUp(messages: readonly Message[], find: FindDevices): Promise<void> {
    const paths = new Map<string, string>();
    for (const { origin, replayOf } of messages) {
      if (paths.has(origin.topic) || (replayOf === undefined && this.#byTopic.has(origin.topic))) continue;
      try {
        paths.set(origin.topic, topicDevice(origin.topic, "root"));
      } catch (error) {
        // The pipeline reports a topic that is no valid path.
        if (!(error instanceof PayloadError)) throw error;
      }
    }
    if (paths.size === 0) return;
    const devices = await find([...paths.values()]);
    for (const [topic, path] of paths) this.#byTopic.set(topic, devices.has(path) ? path : "");
  }
}
