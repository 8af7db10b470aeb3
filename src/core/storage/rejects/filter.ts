import { topicMatches } from "../../model/topics.ts";
import type { Reject, RejectFilter } from "./contract.ts";

export function matcher(filter: RejectFilter): (reject: Reject) => boolean {
  const ids = filter.ids && new Set(filter.ids);
  const words = filter.reason?.toLowerCase();
  return ({ id, cause, reason, message: { source, receivedAt } }) =>
    (ids === undefined || ids.has(id)) &&
    (filter.topic === undefined || topicMatches(filter.topic, source.topic)) &&
    (filter.client === undefined || filter.client === source.clientId) &&
    (filter.cause === undefined || filter.cause === cause) &&
    (words === undefined || reason.toLowerCase().includes(words)) &&
    (filter.since === undefined || receivedAt >= filter.since) &&
    (filter.until === undefined || receivedAt <= filter.until);
}
