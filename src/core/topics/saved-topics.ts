/** Keeps the list of topics across restarts, in compressed chunks. Payloads are not saved. */
import type { Runtime } from "../ports.ts";
import type { StateSpace } from "../storage/state.ts";
import { yieldToIo } from "../util/yield.ts";
import { newTopicEntry, type TopicEntry } from "./topic.ts";

const TOPICS_PER_CHUNK = 1000;
const COMPRESSION_LEVEL = 1;

type SavedTopic = readonly [
  topic: string,
  clientId: string,
  username: string,
  messages: number,
  lastSeenAt: number,
  gap: number,
  gapScore: number,
  silent: boolean,
];

export function loadTopics({ codec }: Runtime, space: StateSpace): TopicEntry[] {
  const entries: TopicEntry[] = [];
  // Parsing gives each topic its own copy of a name that many share.
  const names = new Map<string, string>();
  const shared = (name: string): string => names.get(name) ?? (names.set(name, name) && name);
  for (let chunk = 0; ; chunk++) {
    const bytes = space.get(String(chunk));
    if (!(bytes instanceof Uint8Array)) return entries;
    const saved = JSON.parse(new TextDecoder().decode(codec.decompress(bytes))) as SavedTopic[];
    for (const [topic, clientId, username, messages, seenAt, gap, gapScore, silent] of saved) {
      const login = { clientId: shared(clientId), username: shared(username) };
      entries.push(Object.assign(newTopicEntry(topic), login, { messages, seenAt, gap, gapScore, silent }));
    }
  }
}

export async function saveTopics(
  { codec, clock }: Runtime,
  space: StateSpace,
  entries: readonly TopicEntry[],
  lastSeenAt: (entry: TopicEntry) => number,
): Promise<void> {
  const toSaved = (entry: TopicEntry): SavedTopic => {
    const { topic, clientId, username, messages, gap, gapScore, silent } = entry;
    return [topic, clientId, username, messages, lastSeenAt(entry), gap, gapScore, silent];
  };
  const chunks: Uint8Array[] = [];
  for (let from = 0; from < entries.length; from += TOPICS_PER_CHUNK) {
    if (from > 0) await yieldToIo(clock);
    const text = JSON.stringify(entries.slice(from, from + TOPICS_PER_CHUNK).map(toSaved));
    chunks.push(codec.compress(new TextEncoder().encode(text), COMPRESSION_LEVEL));
  }
  // All chunks change in one step, so a power cut leaves either the old list or the new one.
  for (const [chunk, bytes] of chunks.entries()) space.put(String(chunk), bytes);
  for (let chunk = chunks.length; space.get(String(chunk)) !== undefined; chunk++) space.delete(String(chunk));
}
