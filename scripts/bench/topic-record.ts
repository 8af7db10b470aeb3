/** Run as a program, this measures the record of topics alone, and prints a RecordCost as JSON. */
import { fullGC, heapStats } from "bun:jsc";
import { type MessageOrigin, newOrigin } from "../../src/core/model/message.ts";
import { MAX_TOPICS, TopicList } from "../../src/core/topics/list.ts";
import { Watchers } from "../../src/core/topics/watchers.ts";
import { ByteRange } from "../../src/core/util/byte-ranges.ts";
import { createLogger } from "../../src/core/util/log/create.ts";
import { yieldToIo } from "../../src/core/util/yield.ts";
import { loadRuntime } from "../../src/runtime/index.ts";
import { median } from "./figure.ts";
import { STANDARD_LOAD, topicCount } from "./load/plan.ts";

const ROUNDS = 5;
const MESSAGES = 1_000_000;
/** The standard load has 50 clients with 20 messages in flight each. */
const MESSAGES_PER_IO_ROUND = 1000;

export const SAMPLE_PAYLOAD = "x".repeat(150);
const PAYLOAD = new ByteRange(Buffer.from(SAMPLE_PAYLOAD));

export interface RecordCost {
  /** When it is full, and each topic has a client of its own. */
  readonly megabytes: number;
  /** The CPU time for a message, with as many topics as the standard load has. */
  readonly nanoseconds: number;
}

export function sampleTopic(n: number): string {
  return `plant/area${n % 50}/line${n % 7}/sensor-${n}/state`;
}

const runtime = await loadRuntime();
const log = createLogger({ gateway_log_level: "warn", gateway_log_format: "plain" }, runtime.clock, console.error);

function newRecord(): TopicList {
  const nothingSaved = { get: () => undefined, entries: () => [], put() {}, delete() {} };
  return new TopicList({ runtime, log, settings: { gateway_low_memory: false } }, nothingSaved);
}

/** Each topic has a client of its own. Names are decoded from bytes, as the broker's are. */
function originOf(n: number): MessageOrigin {
  const topic = Buffer.from(sampleTopic(n)).toString();
  return newOrigin(topic, { clientId: Buffer.from(`device-${n}`).toString(), username: "root", realm: "gateway" });
}

/** Buffers count too. */
function liveBytes(): number {
  fullGC();
  fullGC();
  return heapStats().heapSize;
}

function measureMemory(): number {
  const before = liveBytes();
  const record = newRecord();
  for (let n = 0; n < 3 * MAX_TOPICS; n++) record.note(originOf(n % MAX_TOPICS), PAYLOAD);
  record.sorted();
  const megabytes = (liveBytes() - before) / 1e6;
  // Using the record here keeps it alive during the collection.
  if (record.size !== MAX_TOPICS) throw new Error(`The record has ${record.size} topics`);
  return megabytes;
}

async function measureCpu(topics: number): Promise<number> {
  const [record, watchers] = [newRecord(), new Watchers(runtime.clock)];
  const origins = Array.from({ length: topics }, (_, n) => originOf(n));
  const nanoseconds: number[] = [];
  for (let round = 0; round < ROUNDS; round++) {
    const start = process.cpuUsage();
    for (let n = 0; n < MESSAGES; n++) {
      const origin = origins[n % topics] as MessageOrigin;
      record.note(origin, PAYLOAD);
      watchers.note(origin, PAYLOAD);
      if (n % MESSAGES_PER_IO_ROUND === 0) await yieldToIo(runtime.clock);
    }
    const { user, system } = process.cpuUsage(start);
    nanoseconds.push(Math.round((1000 * (user + system)) / MESSAGES));
  }
  await record.close();
  return median(nanoseconds);
}

if (import.meta.main) {
  const cost: RecordCost = { megabytes: measureMemory(), nanoseconds: await measureCpu(topicCount(STANDARD_LOAD)) };
  console.log(JSON.stringify(cost));
  process.exit(0);
}
