import { expect, test } from "bun:test";
import { findConcerns } from "../../src/status/concerns.ts";
import { bytesText, durationText, numberText, rateText } from "../../src/status/format.ts";
import { assessHealth } from "../../src/status/health.ts";
import { link, NOW, snapshot } from "./support.ts";

const rejectedAt = (at) => ({ count: 1, groups: [{ latest: { at, reason: "why", topic: "t" } }] });

test.each([
  [{}, "good", "Yes, your data is reaching IoTDB."],
  [{ forward: { oldestQueuedAt: NOW - 100 } }, "good", "Yes, your data is reaching IoTDB."],
  [{ rejects: rejectedAt(NOW - 3_600_000) }, "good", "Yes, your data is reaching IoTDB."],
  [{ forward: { oldestQueuedAt: NOW - 60_000 } }, "good", "Yes, and the backlog is being sent."],
  [
    { forward: { oldestQueuedAt: 0, lastWriteAt: NOW - 40_000 } },
    "warn",
    "Not now, nothing has been stored for 40 seconds.",
  ],
  [{ rejects: rejectedAt(NOW) }, "warn", "Yes, but some messages are rejected."],
  [{ rejects: rejectedAt(NOW), forward: { lastWriteAt: undefined } }, "bad", "No, messages arrive but are rejected."],
  [{ forward: { lastWriteAt: NOW - 3_600_000 } }, "neutral", "IoTDB is connected, but there is nothing to send."],
  [
    { forward: { postponed: [{ target: "root.a", reason: "why" }] } },
    "warn",
    "Partly, rows for 1 device have to wait.",
  ],
  [{ forward: { link: link("down", "unreachable") } }, "bad", "No, IoTDB cannot be reached."],
  [{ forward: { link: link("down", "login") } }, "bad", "No, IoTDB refuses the gateway's login."],
  [{ topics: { silent: 2 } }, "warn", "Yes, but 2 topics have gone silent."],
  [{ forward: { link: link("connecting") } }, "neutral", "Not yet, the gateway is connecting to IoTDB."],
  [{ forward: { link: link("stopped") } }, "bad", "No, the gateway is not running."],
  [
    { queue: { blocked: "Full." }, forward: { link: link("down", "timeout") } },
    "bad",
    "No, new messages cannot be queued.",
  ],
])("case %#: the health fits the snapshot", (changes, tone, answer) => {
  expect(assessHealth(snapshot(changes))).toMatchObject({ tone, answer });
});

test("a headline makes sense without the question", () => {
  const states = [{}, { rejects: rejectedAt(NOW) }, { forward: { link: link("down", "unreachable") } }];
  expect(states.map((changes) => assessHealth(snapshot(changes)).headline)).toEqual([
    "Your data is reaching IoTDB.",
    "Some messages are rejected.",
    "IoTDB cannot be reached.",
  ]);
});

test("an old reject is listed after a silent topic and a new refused login, and does not stand out", () => {
  const concerns = findConcerns(
    snapshot({
      rejects: rejectedAt(NOW - 3_600_000),
      topics: { silent: 1, latestSilent: [{ topic: "farm/p1", lastSeenAt: NOW - 60_000 }] },
      refusedLogins: [{ clientId: "p2", address: "10.0.0.9", text: "Wrong password.", count: 3, at: NOW }],
    }),
  );
  expect(concerns.map(({ tone, title, detail }) => [tone, title, detail])).toEqual([
    ["warn", "1 silent topic", "farm/p1, last seen 60 seconds ago."],
    ["warn", "3 refused logins", "p2 at 10.0.0.9, just now: Wrong password."],
    ["neutral", "1 reject", "t, 60 minutes ago: why"],
  ]);
});

test("an outage is reported with the backlog and the reason", () => {
  const forward = { link: link("down", "unreachable"), oldestQueuedAt: NOW - 7_200_000 };
  expect(assessHealth(snapshot({ messages: { queued: 1234 }, forward })).details).toEqual([
    "1,234 messages are safe on disk, waiting to be sent. The oldest arrived 2 hours ago.",
    "The reason.",
  ]);
});

test("numbers, durations and sizes are formatted for people", () => {
  expect([0, 999, 1234567].map(numberText)).toEqual(["0", "999", "1,234,567"]);
  expect([0, 0.0123, 1.26, 1234.5].map(rateText)).toEqual(["0", "0.012", "1.3", "1,235"]);
  expect([-5, 1000, 90_000, 2.6e8].map(durationText)).toEqual(["0 seconds", "1 second", "90 seconds", "3 days"]);
  expect([0, 1536, 2 ** 30 - 1, 77e6].map(bytesText)).toEqual(["0 bytes", "1.5 KiB", "1 GiB", "73 MiB"]);
  expect([999, 999.4 * 1024, 999.6 * 1024].map(bytesText)).toEqual(["999 bytes", "999 KiB", "1 MiB"]);
});

test.each([
  [NOW - 3_600_000, "bad"],
  [NOW - 2 * 86_400_000, "neutral"],
])("rejects that were evicted at %d are listed as %s, with their topic", (at, tone) => {
  const concerns = findConcerns(snapshot({ rejects: { evicted: 40, lastEviction: { at, topic: "farm/p1" } } }));
  expect(concerns).toMatchObject([
    { tone, title: "40 rejects deleted for lack of space", detail: expect.stringContaining("on farm/p1") },
  ]);
});
