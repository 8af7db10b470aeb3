import { expect, test } from "bun:test";
import fc from "fast-check";
import {
  columnName,
  deviceBelow,
  devicePath,
  nodeName,
  splitPath,
  topicDevice,
  unquoteName,
} from "../../../src/core/model/names.ts";
import { tableShape, treeShape } from "../../../src/core/model/shapes.ts";

test.each([
  ["temp_1", "temp_1"],
  ["温度", "温度"],
  ["0x1F", "0x1F"],
  ["1a", "1a"],
  ["temp-1", "`temp-1`"],
  ["größe", "`größe`"],
  ["007", "`007`"],
  ["1E3", "`1E3`"],
  ["1d", "`1d`"],
  ["*", "`*`"],
  ["a`b", "`a``b`"],
  ["time", "time_"],
  ["TimeStamp", "TimeStamp_"],
])("the measurement %s is named %s", (text, name) => {
  expect(nodeName(text)).toBe(name);
});

test.each([
  ["root.sg.d1", "root.sg.d1"],
  ["line1.pump-7", "root.mqtt.line1.`pump-7`"],
  ["root.sg.`a.b`.`c`", "root.sg.`a.b`.c"],
  ["root.sg.1234f", "root.sg.1234f"],
  ["root.sg.`1d`", "root.sg.`1d`"],
  ["root.sg. d1 ", "root.sg.d1"],
  ["root.sg.**", "root.sg.`**`"],
  ["root.sg.`open", "root.sg.```open`"],
  ["rooted", "root.mqtt.rooted"],
])("the device %s is %s", (text, path) => {
  expect(devicePath(text, "root.mqtt")).toBe(path);
});

test.each([
  ["/a//b/", "root.mqtt.a.b"],
  ["v1.0/a.b", "root.mqtt.`v1.0`.`a.b`"],
  ["root/sg/a.b", "root.sg.`a.b`"],
  ["root.sg.`a.b`/c", "root.sg.`a.b`.c"],
  ["/root/sg", "root.mqtt.`root`.sg"],
])("the topic %s is the device %s", (topic, path) => {
  expect(topicDevice(topic, "root.mqtt")).toBe(path);
});

test.each([
  ["root..x", "empty level"],
  ["root", "below root"],
  ["root.a.b\nc", "line break"],
  [`root.${"x".repeat(256)}`, "limit of 255"],
  [`root${".x".repeat(65)}`, "limit of 64"],
  ...["root.__system.a", "root.`__system`.a", "root.__SYSTEM", " root . __system .a"].map((path) => [
    path,
    "own database",
  ]),
])("the device %j is refused", (text, reason) => {
  expect(() => devicePath(text, "root.mqtt")).toThrow(reason);
});

test("a topic cannot reach IoTDB's own database", () => {
  expect(() => topicDevice("root//__system/a", "root.mqtt")).toThrow("own database");
  expect(topicDevice("__system/a", "root.mqtt")).toBe("root.mqtt.__system.a");
});

test("any text becomes exactly one level, and can be read back from it", () => {
  const unit = fc.constantFrom(..."`.*a1 /'\";é😀");
  const levels = fc.array(fc.string({ unit, minLength: 1 }), { minLength: 1, maxLength: 5 });
  const property = fc.property(levels, (texts) => {
    const path = deviceBelow("root.x", texts);
    expect(splitPath(path).slice(2).map(unquoteName)).toEqual(texts);
    expect(devicePath(path, "root.mqtt")).toBe(path);
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

test("columns are lower-cased, and keep clear of the time column", () => {
  expect(["Odd-Name", "Time"].map(columnName)).toEqual(["odd-name", "time_"]);
});

test("equal shapes are one object, and different ones are not", () => {
  const parts = { device: "root.a.b", names: ["x", "y"] };
  expect(treeShape({ ...parts, names: ["x", "y"] })).toBe(treeShape(parts));
  for (const change of [
    { aligned: true },
    { verbatim: true },
    { types: [undefined, "INT32"] },
    { device: "root.a.c" },
  ]) {
    expect(treeShape({ ...parts, ...change })).toMatchObject(change);
  }
  const table = { database: "d", table: "t", names: ["x"], categories: ["TAG"] };
  expect(tableShape(table)).toBe(tableShape({ ...table }));
  expect(tableShape({ ...table, categories: ["FIELD"] }).categories).toEqual(["FIELD"]);
  expect(() => treeShape({ ...parts, names: ["x", "x"] })).toThrow("twice");
});
