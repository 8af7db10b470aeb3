import type { Mapper } from "../mapping/contract.ts";
import type { Births } from "../mapping/formats/sparkplug/births.ts";
import type { Intake } from "../storage/intake.ts";
import type { Watchers } from "../topics/watchers.ts";
import type { Storage } from "./storage.ts";

/** The way into the queue. It looks only at topics; payloads are read when they are forwarded. */
export function createIntake(storage: Storage, mapper: Mapper, births: Births, watchers: Watchers): Intake {
  const { queue, progress, checkpoints, topics } = storage;
  const skip: Intake["skip"] = (outcome) => {
    progress.skip(outcome);
    checkpoints.soon();
  };
  return {
    end: storage.crashEnd.seq,
    hasRoom: () => queue.hasRoom(),
    whenRoom: (run) => queue.whenRoom(run),
    afterSync: (run) => queue.afterSync(run),
    isBlocked: () => !queue.hasRoom() && queue.stats().blocked !== undefined,
    stores: (topic) => mapper.stores(topic),
    skip,
    accept(source, payload, qos) {
      // A client that may not publish here must not hide the silence of the one that may.
      const isUsable = !source.forbidden && !source.unusable;
      if (isUsable) {
        topics.note(source, payload);
        watchers.note(source, payload);
      }
      if (!source.forbidden && !mapper.stores(source.topic)) {
        skip("ignored");
        return undefined;
      }
      const seq = queue.append(source, payload, qos);
      if (source.topic.startsWith("spBv1.0/") && isUsable) births.note(source, payload.view(), seq);
      return seq;
    },
  };
}
