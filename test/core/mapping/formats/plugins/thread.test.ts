import { expect, test } from "bun:test";
import { rmSync } from "node:fs";
import { testMapper, testMessage } from "../../../../support/mapping.ts";
import { load, SCRIPTED } from "./support.ts";

const QUICK = { gateway_plugin_timeout: "500ms" };
const firstValues = ({ rows }) => rows.map(({ values }) => values[0]);

test.each([
  ["throws", "throw new Error('bad frame')", "threw: bad frame"],
  ["throws what is no error", "throw { code: 7 }", 'threw: {"code":7}'],
  ["rejects", "await Promise.reject('no')", "threw: no"],
  ["exits", "process.exit(1)", "stopped its thread: it exited with code 1"],
  ["loops for ever", "for (;;);", "did not return within 500 ms (gateway_plugin_timeout)"],
  ["never resolves", "await new Promise(() => {})", "did not return within 500 ms (gateway_plugin_timeout)"],
])("a plug-in that %s rejects that message alone", async (_what, script, reason) => {
  using plugins = await load(SCRIPTED, QUICK);
  const result = await plugins.format("Scripted", ["return row(0)", "return row(1)", script, "return row(3)"]);
  expect(firstValues(result)).toEqual([0, 1, 3]);
  expect(result.problems).toEqual([{ seq: 2, cause: "plugin", reason: `plug-in Scripted ${reason}` }]);
});

test("the time limit is for a message, not for a batch", async () => {
  using plugins = await load(SCRIPTED, QUICK);
  const result = await plugins.format("Scripted", Array(14).fill("await Bun.sleep(50); return row(1)"));
  expect([result.rows.length, result.problems]).toEqual([14, []]);
});

test("a sender that keeps hanging it gets less time, until a message of its returns", async () => {
  using plugins = await load(SCRIPTED, { gateway_plugin_timeout: "300ms" });
  const hang = "await new Promise(() => {})";
  const limits = async (payloads) =>
    (await plugins.format("Scripted", payloads)).problems.map(({ reason }) => /(\d+) ms/.exec(reason)[1]);
  expect(await limits([hang, hang, hang, hang, [hang, "other"]])).toEqual(["300", "300", "300", "30", "300"]);
  expect(await limits(["return null", hang, hang])).toEqual(["30", "300"]);
});

test("no message is blamed for what happens between messages", async () => {
  using plugins = await load(SCRIPTED, QUICK);
  for (const stray of [
    "throw new Error('late')",
    "Promise.reject(new Error('lost'))",
    "process.exit(0)",
    "for (;;);",
  ]) {
    await plugins.format("Scripted", [`setTimeout(() => { ${stray} }); return null`]);
    await Bun.sleep(100);
    expect(firstValues(await plugins.format("Scripted", ["return row(1)"]))).toEqual([1]);
  }
});

test("a plug-in whose file has gone makes rejects that say so", async () => {
  using plugins = await load(SCRIPTED);
  rmSync(`${plugins.folder}/scripted.ts`);
  const { problems } = await plugins.format("Scripted", ["process.exit(1)", "return row(1)"]);
  expect(problems[1].reason).toMatch(/could not be loaded again: .*scripted\.ts/);
});

test("a pool shares the work, keeps the order, and starts threads only when there is work for them", async () => {
  using plugins = await load(SCRIPTED, { mqtt_handler_pool_size: 3 });
  await plugins.format("Scripted", ["return null"]);
  expect(plugins.spawned).toHaveLength(1);
  const numbers = Array.from({ length: 1600 }, (_, index) => index);
  const scripts = numbers.map((index) => `${index === 0 ? "await Bun.sleep(100);" : ""} return row(${index})`);
  const both = await Promise.all([plugins.format("Scripted", scripts), plugins.format("Scripted", ["return row(-1)"])]);
  expect(both.map(firstValues)).toEqual([numbers, [-1]]);
  expect(plugins.spawned).toHaveLength(3);
});

test("closing in the middle of a batch blames no message", async () => {
  const plugins = await load(SCRIPTED);
  const formatting = plugins.format("Scripted", ["await new Promise(() => {})"]);
  await Bun.sleep(20);
  plugins[Symbol.dispose]();
  await expect(formatting).rejects.toThrow("closed");
});

test("a plug-in whose rows fill a batch is not given the remaining messages", async () => {
  using plugins = await load(SCRIPTED);
  const counting = "globalThis.calls = (globalThis.calls ?? 0) + 1; return row(String(calls).padEnd(500_000, 'x'))";
  const messages = Array.from({ length: 1000 }, (_, seq) => testMessage("t", counting, { seq }));
  const mapper = testMapper({ mqtt_payload_formatter: "Scripted" }, plugins.loaded);
  const { rows, problems, stoppedAt } = await mapper.map(messages, "ms");
  expect([rows.length, problems]).toEqual([stoppedAt.seq, []]);
  const [calls] = firstValues(await plugins.format("Scripted", ["return row(calls)"]));
  expect(calls).toBeWithin(rows.length, 100);
});

test("a longer time limit also gives a slow machine longer to load a plug-in", async () => {
  const slow = { "scripted.ts": `await Bun.sleep(10_200);\n${SCRIPTED["scripted.ts"]}` };
  using plugins = await load(slow, { gateway_plugin_timeout: "60s" });
  expect(firstValues(await plugins.format("Scripted", ["return row(1)"]))).toEqual([1]);
}, 60_000);
