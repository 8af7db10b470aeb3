import { expect, test } from "bun:test";
import fc from "fast-check";
import { scalarText, Unquoted } from "../../../../../src/core/mapping/formats/document.ts";
import { parseJsonSequence } from "../../../../../src/core/mapping/formats/json/parse.ts";

const parseJson = (text) => parseJsonSequence(text)[0];

import { PayloadError } from "../../../../../src/core/model/problem.ts";

function plain(json) {
  if (json instanceof Map) return Object.fromEntries([...json].map(([key, value]) => [key, plain(value)]));
  return Array.isArray(json) ? json.map(plain) : json instanceof Unquoted ? `bare ${json.text}` : json;
}

test("agrees with JSON.parse on strict JSON", () => {
  const property = fc.property(
    fc.jsonValue({ stringUnit: "binary" }),
    fc.constantFrom("", " ", "\t"),
    (value, indent) => {
      const text = JSON.stringify(value, null, indent);
      expect(plain(parseJson(text))).toEqual(JSON.parse(text));
    },
  );
  fc.assert(property, { seed: 6, numRuns: 1000 });
});

test("keeps the source text of every number", () => {
  const long = fc.stringMatching(/^-?\d{1,22}(\.\d{1,20})?([eE][+-]?\d{1,3})?$/);
  const short = fc.stringMatching(/^-?[019]{0,8}\.?[0159]{1,8}\.?$/);
  const property = fc.property(fc.oneof(long, short), (text) => {
    expect(scalarText(parseJson(`[${text}]`)[0])).toBe(text);
  });
  fc.assert(property, { seed: 7, numRuns: 4000 });
});

test("any text is parsed or refused with a reason", () => {
  const property = fc.property(fc.string({ unit: fc.constantFrom(..."{}[]\"',:;=>\\/*#u1a \n\0") }), (text) => {
    try {
      parseJsonSequence(text);
    } catch (error) {
      expect(error).toBeInstanceOf(PayloadError);
    }
  });
  fc.assert(property, { seed: 8, numRuns: 3000 });
});

test.each([
  ["{a:'x','b':y}", { a: "x", b: "bare y" }],
  ["{a=1;b=>2}", { a: 1, b: 2 }],
  ["/* a */ [1, // b\n 2 # c\n]", [1, 2]],
  ["[TRUE,False,NULL,NaN]", [true, false, null, "bare NaN"]],
  ["[,1,,2,]", [null, 1, null, 2, null]],
  ['["a\nb","\\\'"]', ["a\nb", "'"]],
  ['{"a":1,"a":2,}', { a: 2 }],
  [")]}'\n[]", []],
])("takes the lenient %j", (text, value) => {
  expect(plain(parseJson(text))).toEqual(value);
});

test.each([
  ['{"a":[1,2', "cut short"],
  ['{"a":"x', "closing quote"],
  ['{"a":1 "b":2}', "character 8"],
  ['{"a":1} x', "expected the end"],
  ['{"a":"C:\\dir"}', "escape"],
  ['{"t":21,5}', "decimal comma"],
  ['{\\"t\\":1}', "encoded twice"],
  ["[".repeat(1_000_000), "limit of 64"],
])("names the fault in case %#", (text, reason) => {
  expect(() => parseJson(text)).toThrow(reason);
});
