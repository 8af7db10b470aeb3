import { newOrigin } from "../../../src/core/model/message.ts";
import { TopicList } from "../../../src/core/topics/list.ts";
import { NoticeCounts } from "../../../src/core/topics/notice-counts.ts";
import { SilenceMonitor } from "../../../src/core/topics/silence.ts";
import { ByteRange } from "../../../src/core/util/byte-ranges.ts";
import { loadRuntime } from "../../../src/runtime/index.ts";
import { recordingLog } from "../../support/log.ts";
import { manualClock } from "../../support/manual-clock.ts";

const { codec } = await loadRuntime();

export const bytesOf = (payload) => new ByteRange(Buffer.from(payload));
export const originOf = (topic, clientId = "c1") => newOrigin(topic, { clientId, username: "u", realm: "local" });

/** A clock whose `soon` callbacks run when it is moved, so that days of messages take no real time. */
function steppedClock(start) {
  const clock = manualClock(start);
  const waiting = [];
  const flush = () => waiting.splice(0).map((run) => run());
  return {
    ...clock,
    soon(run) {
      if (waiting.push(run) === 1) setImmediate(flush);
    },
    advance(milliseconds) {
      flush();
      clock.advance(milliseconds);
    },
  };
}

/** A record with its silence monitor. Give the `saved` of an earlier one to restart it. */
export function topicRig({ saved = new Map(), start, expectEvery = () => undefined, isBlocked = () => false } = {}) {
  const clock = steppedClock(start);
  const log = recordingLog();
  const writes = [];
  const space = {
    get: (key) => saved.get(key),
    put: (key, value) => writes.push(saved.set(key, value)),
    delete: (key) => writes.push(saved.delete(key)),
  };
  const context = { runtime: { clock, codec }, log };
  const record = new TopicList(context, space);
  const silence = new SilenceMonitor(context, record, { expectEvery, isBlocked });
  const send = (topic, payload = "1", clientId = "c1") => record.note(originOf(topic, clientId), bytesOf(payload));
  return {
    clock,
    log,
    saved,
    writes,
    record,
    silence,
    notices: new NoticeCounts(),
    send,
    /** Sends a message, and then one more after each gap, in seconds. */
    sendAfter(topic, gaps) {
      send(topic);
      for (const gap of gaps) {
        clock.advance(gap * 1000);
        send(topic);
      }
    },
    silentAfter(seconds) {
      clock.advance(seconds * 1000);
      silence.check();
      return [...record.entries()].filter(({ silent }) => silent).map(({ topic }) => topic);
    },
    payloadsOf: (topic) =>
      record.latestMessages(record.get(topic)).map(({ payload }) => Buffer.from(payload).toString()),
  };
}
