import { expect, test } from "bun:test";
import { pointsOf } from "../../../../support/mapping.ts";
import { load } from "./support.ts";

const named = (name) => `export default { name: ${JSON.stringify(name)}, format: () => null };`;

test("without plug-ins no thread starts and nothing is logged", async () => {
  using empty = await load({ "notes.txt": "", "_shared.ts": "", ".tank.ts": "", "types.d.ts": "" });
  using missing = await load({}, { gateway_plugin_dir: `${empty.folder}/missing` });
  expect([empty.spawned, empty.log.lines, missing.names]).toEqual([[], [], []]);
});

test("loads TypeScript and JavaScript, with what they import", async () => {
  using plugins = await load({
    "_name.ts": `export const name: string = "A";`,
    "a.ts": `import { name } from "./_name.ts"; export default { name, format: () => null };`,
    "b.js": named("B"),
    "c.js": `module.exports = { name: "C", format: () => null };`,
  });
  expect(plugins.names).toEqual(["A", "B", "C"]);
});

test.each([
  ["a syntax error", "export default {\n  name: ,\n};", /Unexpected.*\(line 2\)/],
  ["a missing import", `import "./gone.ts";`, /gone\.ts/],
  ["a throw while loading", `throw new Error("no licence file");`, /no licence file/],
  ["an exit while loading", "process.exit(2);", /exited with code 2/],
  ["no default export", "export const name = 1;", /needs `export default/],
  ["no name", "export default { format() {} };", /needs a `name`/],
  ["a built-in's name", named("json"), /json, is already that of a built-in formatter/],
  ["another's name", named("Good"), /Good, is already that of .*\/a\.ts/],
])("a plug-in with %s is named in the log, and the others load", async (_what, source, reason) => {
  using plugins = await load({ "a.ts": named("Good"), "b.ts": source });
  expect(plugins.names).toEqual(["Good"]);
  expect(plugins.log.lines[1]).toStartWith(`error The plug-in ${plugins.folder}/b.ts was not loaded: `);
  expect(plugins.log.lines[1]).toMatch(reason);
});

test("a plug-in named csv is used instead of the built-in format", async () => {
  using plugins = await load({
    "a.ts": `export default { name: "csv", format: () => [{ device: "d", measurements: ["own"], values: [1] }] };`,
  });
  const points = await pointsOf("d", "t\n2", { mqtt_payload_formatter: "csv" }, { plugins: plugins.loaded });
  expect(points).toEqual(["root.mqtt.d.own DOUBLE 1"]);
});

test("a jar points to the porting guide", async () => {
  using plugins = await load({ "custom.jar": "PK" });
  expect(plugins.log.lines).toEqual([
    expect.stringMatching(/^warn .*custom\.jar.*PayloadFormatter.*docs\/plugins\.md/),
  ]);
});
