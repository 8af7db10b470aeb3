import type { Mapper } from "../mapping/contract.ts";
import type { Births } from "../mapping/formats/sparkplug/births.ts";
import type { Intake } from "../storage/intake.ts";
import type { Watchers } from "../topics/watchers.ts";
import type { Storage } from "./storage.ts";

/** The way into the queue. Apart from Sparkplug births, payloads are read only when they are forwarded. */
export function createIntake(storage: Storage, mapper: Mapper, births: Births, watchers: Watchers): Intake {
  const { queue, progress, checkpoints, topics } = storage;
  const skip: Intake["skip"] = (outcome) => {
    progress.skip(outcome);
    checkpoints.soon();
  };
  return {
    lostFrom: storage.crashEnd.seq,
    hasRoom: () => queue.hasRoom(),
    whenRoom: (run) => queue.whenRoom(run),
    afterSync: (run) => queue.afterSync(run),
    isBlocked: () => !queue.hasRoom() && queue.stats().blocked !== undefined,
    stores: (topic) => mapper.stores(topic),
    skip,
    accept(origin, payload, qos) {
      // A client that may not publish here must not hide the silence of the one that may.
      const isUsable = !origin.forbidden && !origin.unusable;
      if (isUsable) {
        topics.note(origin, payload);
        watchers.note(origin, payload);
      }
      if (!origin.forbidden && !mapper.stores(origin.topic, origin.topicHash)) {
        skip("ignored");
        return undefined;
      }
      const seq = queue.append(origin, payload, qos);
      if (origin.topic.startsWith("spBv1.0/") && isUsable) births.note(origin, payload.view(), seq);
      return seq;
    },
  };
}
