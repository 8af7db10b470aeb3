import { afterAll, expect, test } from "bun:test";
import fc from "fast-check";
import { ResultReader } from "../../../../../src/core/mapping/formats/plugins/result.ts";
import { ARRIVAL, load, SCRIPTED } from "./support.ts";

const plugins = await load(SCRIPTED);
afterAll(plugins[Symbol.dispose]);

const run = (script, precision) => plugins.format("Scripted", [script], precision);

test("a plug-in gets the message's context, and a buffer that holds only its payload", async () => {
  const script = "return row(JSON.stringify({ ...context, size: payload.buffer.byteLength }))";
  const { rows } = await plugins.format("Scripted", ["return null", script]);
  const context = { topic: "farm/p1", clientId: "pump7", username: "ann", qos: 1, receivedAt: ARRIVAL + 1 };
  expect(rows.map(({ values }) => JSON.parse(values[0]))).toEqual([
    { ...context, precision: "ms", size: script.length },
  ]);
});

test("a tree row follows the naming rules and keeps its values exact", async () => {
  const { rows, problems } = await run(`return [{
    device: "site-1.tank", measurements: ["time", "a.b", "big", "raw", "gone"], aligned: true,
    values: ["1.50", true, 2n ** 63n - 1n, Uint8Array.of(7), undefined], datatypes: ["FLOAT", null, null, null, null],
  }]`);
  expect(problems).toEqual([]);
  expect(rows).toMatchObject([
    {
      device: "root.mqtt.`site-1`.tank",
      names: ["time_", "`a.b`", "big", "raw", "gone"],
      types: ["FLOAT", undefined, undefined, undefined, undefined],
      values: ["1.50", true, 2n ** 63n - 1n, Uint8Array.of(7), null],
      aligned: true,
      time: ARRIVAL,
    },
  ]);
});

test("a table row has tags, attributes and fields", async () => {
  const { rows } = await run(`return { database: "Farm", table: "Pumps", timestamp: 5,
    tags: { Id: 7 }, attributes: { make: "x" }, fields: { rpm: 900, on: true }, datatypes: { rpm: "INT32" } }`);
  expect(rows).toMatchObject([
    {
      database: "farm",
      table: "pumps",
      names: ["id", "make", "rpm", "on"],
      categories: ["TAG", "ATTRIBUTE", "FIELD", "FIELD"],
      types: ["STRING", "STRING", "INT32", undefined],
      values: [7, "x", 900, true],
      time: 5,
    },
  ]);
});

test("numeric times are the server's, and a Date is converted", async () => {
  const script = `return [1760000000123456789n, 12n, new Date(${ARRIVAL})].map((timestamp) => row(1, { timestamp }))`;
  expect((await run(script, "ns")).rows.map(({ time }) => time)).toEqual([
    1760000000123456789n,
    12,
    1760000000000000000n,
  ]);
});

test.each(["null", "[]"])("%s is no reading and no reject", async (result) => {
  expect(await run(`return ${result}`)).toEqual({ rows: [], problems: [] });
});

test.each([
  ["undefined", "returned undefined in place of a row"],
  ["42", "returned 42 in place of a row"],
  ["[[1]]", "returned a list in place of a row"],
  ["{ foo: 1 }", "device is undefined"],
  ["row(1, { measurements: 'v' })", 'measurements is "v"; it must be a list'],
  ["row(1, { values: [1, 2] })", "1 measurements but 2 values"],
  ["row(1, { timestamp: 1.5 })", "timestamp is 1.5"],
  ["row(1, { timestamp: new Date('x') })", "timestamp is a Date"],
  ["row(1, { datatypes: ['LONG'] })", 'data type is "LONG"'],
  ["row(undefined)", "all undefined"],
  ["row(1, { device: 'root.__system.x' })", "root.__system"],
  ["row(1, { measurements: ['v', 'v'], values: [1, 2] })", "appears twice"],
  ["{ database: 'd', table: 't' }", "fields is undefined"],
  ["new Array(2 ** 31)", "more than the limit"],
  ["{ get device() { throw new Error('trap') } }", "threw: trap"],
])("returning %s is a reject that says why", async (result, reason) => {
  const { rows, problems } = await run(`return ${result}`);
  expect(rows).toEqual([]);
  expect(problems.map((problem) => problem.reason)).toEqual([expect.stringContaining(reason)]);
});

test("a bad row or value costs only itself", async () => {
  const { rows, problems } = await run("return [7, row(0, { measurements: ['a', 'b'], values: [() => {}, 2] })]");
  expect(rows.map(({ values }) => values)).toEqual([[null, 2]]);
  expect(problems[1].reason).toBe('plug-in Scripted returned a function as the value of "a"');
});

test("whatever is returned becomes rows or faults that can cross threads", () => {
  const anything = fc.anything({
    withBigInt: true,
    withDate: true,
    withMap: true,
    withNullPrototype: true,
    withTypedArray: true,
  });
  const or = (good) => fc.oneof({ arbitrary: good, weight: 4 }, anything);
  const tree = fc.record({
    device: or(fc.string()),
    measurements: or(fc.tuple(fc.string())),
    values: or(fc.tuple(anything)),
    timestamp: or(fc.integer()),
  });
  const table = fc.record({
    database: or(fc.string()),
    table: or(fc.string()),
    fields: or(fc.object()),
    tags: anything,
  });
  const property = fc.property(fc.oneof(tree, table, anything), (row) => {
    const outcome = new ResultReader().read([row]);
    expect(outcome.rows.length + outcome.faults.length).toBeGreaterThan(0);
    for (const { shape, values } of structuredClone(outcome).rows) expect(values).toHaveLength(shape.names.length);
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});
