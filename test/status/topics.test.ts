import { expect, test } from "bun:test";
import fc from "fast-check";
import { topicOption } from "../../src/status/reject-view.ts";
import { shownPayload } from "../../src/status/shown.ts";
import { readTreeQuery, TopicTree } from "../../src/status/topic-tree.ts";
import { topicRig } from "../core/topics/support.ts";
import { mustRun } from "../support/tools.ts";

function treeOf(topics, rejects = []) {
  const { record, notices, clock, send } = topicRig();
  for (const topic of topics) send(topic, "1", `client-${topic.length}`);
  const inspector = {
    record,
    notices,
    rejects: { countsByTopic: async () => new Map(rejects) },
    checkSilence() {},
    resultOf: async ({ origin }) => ({ points: [{ series: `root.${origin.topic.replaceAll("/", ".")}.rpm` }] }),
  };
  const tree = new TopicTree(inspector, clock);
  return async (query = "") => (await tree.view(readTreeQuery(new URLSearchParams(query)))).rows;
}

const lines = (rows) =>
  rows.map(({ depth, name, problem }) => "  ".repeat(depth) + name + (problem ? ` (${problem})` : ""));

test("problems come first, single levels share a row, and numbers are in their natural order", async () => {
  const rowsFor = treeOf(["a/b/p10", "a/b/p2", "a/b", "z/only/one"], [["z/only/one", 2]]);
  expect(lines(await rowsFor())).toEqual([
    "Problems",
    "z/only/one (2 rejects)",
    "All topics",
    "a/",
    "  b",
    "  b/",
    "    p2",
    "    p10",
    "z/only/one (2 rejects)",
  ]);
  expect(lines(await rowsFor("closed=a/")).slice(3)).toEqual(["a/", "z/only/one (2 rejects)"]);
});

test("an open tree has every topic once, whatever its levels are", async () => {
  const topic = fc
    .array(fc.constantFrom("", "a", "a.", "a0", "é"), { minLength: 1, maxLength: 4 })
    .map((levels) => levels.join("/"));
  await fc.assert(
    fc.asyncProperty(
      fc.uniqueArray(topic.filter(Boolean), { minLength: 1, maxLength: 40, size: "max" }),
      async (topics) => {
        const rows = await treeOf(topics)();
        expect(
          rows
            .filter(({ kind }) => kind === "topic")
            .map(({ path }) => path)
            .sort(),
        ).toEqual(topics.toSorted());
        expect(new Set(rows.map(({ key }) => key)).size).toBe(rows.length);
      },
    ),
    { seed: 1, numRuns: 200 },
  );
});

test.each([
  ["search=PUMP hall", ["hall/pump1"]],
  ["search=%2B/pump1", ["hall/pump1", "yard/pump1"]],
  ["search=root.yard.pump1.rpm", ["yard/pump1"]],
  ["search=client-8", ["hall/fan"]],
  ["show=newest", ["hall/fan", "hall/pump1", "yard/pump1"]],
  ["show=problems", ["No topic has a problem."]],
])("%s", async (query, expected) => {
  expect(lines(await treeOf(["yard/pump1", "hall/pump1", "hall/fan"])(query))).toEqual(expected);
});

test("a shell reads a topic in a shown command as one word, exactly as it is", async () => {
  for (const topic of ["farm/p1", "it's a b", "$HOME/`x`", 'a"b;c*', "größe/~"]) {
    expect(await mustRun(["sh", "-c", `printf '[%s]' ${topicOption(topic)}`])).toBe(`[--topic][${topic}]`);
  }
  expect(["-x", "a\nb", "a\\"].map(topicOption)).toEqual(["--topic=-x", undefined, undefined]);
});

test("a payload is shown as text only if it is text, and cannot disguise itself", () => {
  const textOf = (payload) => shownPayload(Buffer.from(payload)).text;
  expect(["a\r\n\tb", "x\u202ey", "21.5\0", "\0\u0001", "", [0xff]].map(textOf)).toEqual([
    "a\n\tb",
    "x\\u202ey",
    "21.5\\u0000",
    undefined,
    "",
    undefined,
  ]);
  expect(shownPayload(Buffer.alloc(5000, 0xab))).toMatchObject({ hex: `${"ab ".repeat(1024)}…`, size: "4.9 KiB" });
});
