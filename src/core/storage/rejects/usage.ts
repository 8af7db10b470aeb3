/** Which topics and clients take the space of the rejects. When it runs out, the largest lose their rejects first. */
import type { Reject } from "./contract.ts";

/** A segment remembers this many of its largest topics and clients. Smaller ones cannot be the cause of a flood. */
const MAX_NAMES = 64;

/** Names are kept as hashes, so that long topics do not make a summary large. */
type UsageEntry = readonly [name: number, bytes: number, client: number];

/** The largest topics and clients of one segment. It is saved as JSON. */
export interface Usage {
  /** Of all rejects, before compression. */
  readonly bytes: number;
  /** With each topic, the client that published to it last. */
  readonly topics: readonly UsageEntry[];
  readonly clients: readonly UsageEntry[];
}

export const NO_USAGE: Usage = { bytes: 0, topics: [], clients: [] };

/** The rejects to evict first. */
export interface EvictionChoice {
  includes(reject: Reject): boolean;
  areIn(usage: Usage): boolean;
}

export function sizeOf({ message, reason }: Reject): number {
  return message.payload.length + message.origin.topic.length + reason.length;
}

export function extendUsage(usage: Usage, rejects: readonly Reject[]): Usage {
  const topics = rejects.map((reject): UsageEntry => [topicOf(reject), sizeOf(reject), clientOf(reject)]);
  const clients = topics.map(([, bytes, client]): UsageEntry => [client, bytes, client]);
  return {
    bytes: topics.reduce((sum, [, bytes]) => sum + bytes, usage.bytes),
    topics: largestFirst([...usage.topics, ...topics]).slice(0, MAX_NAMES),
    clients: largestFirst([...usage.clients, ...clients]).slice(0, MAX_NAMES),
  };
}

/**
 * Picks the largest topics. One client can also flood many small topics, so a client that is larger than any topic
 * loses its own. Those of about the same size are picked together, since deleting a file costs less than rewriting it.
 */
export function chooseEvictions(usages: readonly Usage[]): EvictionChoice {
  const topics = largestFirst(usages.flatMap((usage) => usage.topics));
  const clients = largestFirst(usages.flatMap((usage) => usage.clients));
  const totalBytes = usages.reduce((sum, usage) => sum + usage.bytes, 0);
  const largestClient = bytesOfFirst(clients);
  if (Math.max(bytesOfFirst(topics), largestClient) < totalBytes / MAX_NAMES) {
    return { includes: () => true, areIn: () => true };
  }
  if (bytesOfFirst(topics) >= largestClient) return chooseAmong("topics", topics);

  const largeClients = namesOfLargest(clients);
  const theirTopics = topics.filter(([, , client]) => largeClients.has(client));
  const oneStandsOut = bytesOfFirst(theirTopics) >= largestClient / MAX_NAMES;
  return oneStandsOut ? chooseAmong("topics", theirTopics) : chooseAmong("clients", clients);
}

function chooseAmong(kind: "topics" | "clients", entries: readonly UsageEntry[]): EvictionChoice {
  const names = namesOfLargest(entries);
  const nameOf = kind === "topics" ? topicOf : clientOf;
  return {
    includes: (reject) => names.has(nameOf(reject)),
    areIn: (usage) => usage[kind].some(([name]) => names.has(name)),
  };
}

/** Those with more than half the bytes of the first. */
function namesOfLargest(entries: readonly UsageEntry[]): Set<number> {
  return new Set(entries.filter(([, bytes]) => bytes > bytesOfFirst(entries) / 2).map(([name]) => name));
}

function bytesOfFirst(entries: readonly UsageEntry[]): number {
  return entries[0]?.[1] ?? 0;
}

/** Adds up the entries of each name. */
function largestFirst(entries: readonly UsageEntry[]): UsageEntry[] {
  const totals = new Map<number, UsageEntry>();
  for (const [name, bytes, client] of entries) totals.set(name, [name, bytes + (totals.get(name)?.[1] ?? 0), client]);
  return [...totals.values()].sort((a, b) => b[1] - a[1]);
}

function topicOf({ message }: Reject): number {
  return hash(message.origin.topic);
}

function clientOf({ message }: Reject): number {
  return hash(message.origin.clientId);
}

/** FNV-1a. */
function hash(text: string): number {
  let value = 0x811c9dc5;
  for (let index = 0; index < text.length; index++) value = Math.imul(value ^ text.charCodeAt(index), 0x01000193);
  return value >>> 2;
}
