import { expect, test } from "bun:test";
import fc from "fast-check";
import { decodeCsv } from "../../../../src/core/mapping/formats/csv/decode.ts";
import { scalarText } from "../../../../src/core/mapping/formats/document.ts";
import { scalarOfText } from "../../../../src/core/mapping/formats/text-records.ts";
import { read, rejected, stored, survives } from "./support.ts";

const csv = (payload, options) => read(payload, { formatter: "csv", ...options });
const [FIRST, SECOND] = ["@1760000000000", "@1760000001000"];
const TWO_ROWS = [
  `t DOUBLE 21.5 ${FIRST}`,
  `rh DOUBLE 48 ${FIRST}`,
  `t DOUBLE -3.25 ${SECOND}`,
  `rh DOUBLE 50 ${SECOND}`,
];

test.each([
  ["commas", "ts,t,rh\n1760000000,21.5,48\n1760000001,-3.25,50"],
  ["semicolons and decimal commas", "ts;t;rh\r\n1760000000;21,5;48\r\n1760000001;-3,25;50\r\n"],
  ["tabs and CR", "ts\tt\trh\r1760000000\t21,5\t48\r1760000001\t-3.25\t50\r"],
  ["quotes", '"ts","t","rh"\n"1760000000","21,5","48"\n"1760000001", "-3.25" ,"50"'],
  ["padding", "ts,\tt,\trh\n 1760000000,\t21.50 ,\t+48\n1760000001,\t-3.25E+00,\t50 \0\0"],
  ["empty lines and comments", "\n# logger 7; a, b\nts,t,rh\n,,\n1760000000,21.5,48\n\n1760000001,-3.25,50\n"],
  ["a separator at each line's end", "ts,t,rh,\n1760000000,21.5,48,\n1760000001,-3.25,50,"],
  ["a repeated header", "ts,t,rh\n1760000000,21.5,48\nts,t,rh\n1760000001,-3.25,50"],
  ["Excel's first line", "\ufeffsep=|\nts|t|rh\n1760000000|21.5|48\n1760000001|-3.25|50"],
  ["UTF-16", Buffer.from("\ufeffts\tt\trh\n1760000000\t21.5\t48\n1760000001\t-3.25\t50", "utf16le")],
  ["spaces", "ts   t    rh\n 1760000000 21.5  48 \n1760000001 -3.25 50", { separator: "space" }],
  ["columns", "1760000000;x;21,5;48\n1760000001;y;-3,25;50", { columns: "ts, -, t, rh" }],
  ["columns and their header", "ts,t,rh\n1760000000,21.5,48\n1760000001,-3.25,50", { columns: "ts,t,rh" }],
  ["a title", 'Logger "7; hall\nts,t,rh\n1760000000,21.5,48\n1760000001,-3.25,50', { skip_lines: "1" }],
])("CSV with %s gives the same rows", async (...[, payload, options]) => {
  expect(await csv(payload, options)).toMatchObject(stored(...TWO_ROWS));
});

test("cells are typed as in JSON, and an empty one is no reading", async () => {
  const payload = 'on,big,none,failed,note,size\nTRUE,9007199254740993,,NAN,"a ""b"",\nc",5" pipe';
  expect(await csv(payload)).toMatchObject(
    stored("on BOOLEAN true", "big INT64 9007199254740993", 'note TEXT a "b",\nc', 'size TEXT 5" pipe'),
  );
});

test.each([
  ["1760000005,1", "line 3 has 2 cells, but the header has 3"],
  ["1760000005,1,5,2", "line 3 has 4 cells"],
  ['1760000005,"1,2', "line 3 has a quote that is not closed"],
  ['1760000005,"1"x,2', "line 3 has a quote that is not closed"],
])("the line %p is rejected alone", async (line, reason) => {
  const payload = `ts,t,rh\n1760000000,21.5,48\n${line}\n1760000001,"-3.25",50`;
  expect(await csv(payload)).toMatchObject(rejected(reason, ...TWO_ROWS));
});

test("a last line of totals is no reading", async () => {
  const payload = "ts,t,rh\n1760000000,21.5,48\n1760000001,-3.25,50\nTotal,18.25,98";
  expect(await csv(payload)).toMatchObject(rejected("looks like totals", ...TWO_ROWS));
});

test("among decimal commas, a point is for thousands only if the route says so", async () => {
  const payload = "hPa;count\n1\u00a0013,25;1.200";
  expect(await csv(payload)).toMatchObject(rejected("decimal_comma=true"));
  expect(await csv(payload, { decimal_comma: "true" })).toMatchObject(
    stored("hPa DOUBLE 1013.25", "count DOUBLE 1200"),
  );
});

test("a cell is a plain number exactly when it is spelt as one", () => {
  const property = fc.property(
    fc.string({ unit: fc.constantFrom(..."-.00123456789"), maxLength: 18, size: "max" }),
    (text) => {
      const value = scalarOfText(text);
      if (String(Number(text)) === text) expect(value).toBe(Number(text));
      else expect(value).not.toBeNumber();
    },
  );
  fc.assert(property, { seed: 3, numRuns: 10_000 });
});

test("a line of units starts no TEXT series", async () => {
  const payload = "ts,t,rh\ns,°C,%\n1760000000,21.5,48\n1760000001,-3.25,50";
  expect(await csv(payload)).toMatchObject(rejected('line 2 has "s" above a column of numbers', ...TWO_ROWS));
});

test.each([
  ["21,55\n22,56", "give the route columns"],
  ["pump,2025-10-09 08:53\npump,2025-10-09 08:54", "give the route columns"],
  ["on,auto", "only one line"],
  ["t,t\n1,2", '"t" twice'],
  ["Hall 2\nt,rh", "skip_lines"],
  ["t,\n1,2", "column 2, which has no name"],
  ['{"t":1,"rh":2}', "looks like JSON"],
  ["\x01\x02,\x03", "binary"],
  [`t\n${"1\n".repeat(100_001)}`, "100000 rows"],
  [",".repeat(10_000), "10000 measurements"],
  [`a,b,c,d,e,f\n${"1,,,,,\n".repeat(90_000)}`, "500000 values"],
  [`t\n${"1,2\n".repeat(1001)}`, "1000 lines are bad"],
])("payload %# is rejected whole", async (payload, reason) => {
  expect(await csv(payload)).toMatchObject(rejected(reason));
});

test("a separator that could be part of a value is refused in the settings", async () => {
  await expect(csv("", { separator: "." })).rejects.toThrow("separator must be one character");
});

test("whatever is written by RFC 4180's rules is read back", () => {
  const cell = fc.string({ unit: fc.constantFrom(...'aü ,;\t"\r\n#') }).map((text) => `x${text}x`);
  const rows = fc.array(fc.tuple(cell, cell, cell), { minLength: 1 });
  const property = fc.property(
    rows,
    fc.constantFrom(...",;\t"),
    fc.constantFrom("\n", "\r\n"),
    (rows, separator, end) => {
      const written = (text) =>
        /["\r\n]/.test(text) || text.includes(separator) ? `"${text.replaceAll('"', '""')}"` : text;
      const payload = [["a", "b", "c"], ...rows].map((cells) => cells.map(written).join(separator)).join(end);
      expect(decodeCsv(Buffer.from(payload)).map((record) => [...record.values()].map(scalarText))).toEqual(rows);
    },
  );
  fc.assert(property, { seed: 1, numRuns: 500 });
});

test("any text gives records or a reason", () => {
  const text = fc.string({ unit: fc.constantFrom(...'ab1.,;\t"\r\n #-'), maxLength: 60, size: "max" });
  const property = fc.property(text, fc.constantFrom(undefined, ["a", "b"]), (payload, columns) =>
    survives(() => decodeCsv(Buffer.from(payload), { columns })),
  );
  fc.assert(property, { seed: 2, numRuns: 3000 });
});
