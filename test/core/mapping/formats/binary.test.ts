import { expect, test } from "bun:test";
import fc from "fast-check";
import { compileLayout } from "../../../../src/core/mapping/formats/binary/layout.ts";
import { scalarText } from "../../../../src/core/mapping/formats/document.ts";
import { hex, read, rejected, stored, survives } from "./support.ts";

const binary = (layout, digits) => read(hex(digits), { formatter: "binary", layout });

test.each([
  ["u8", "ff", "DOUBLE 255"],
  ["i8", "ff", "DOUBLE -1"],
  ["i16le", "29ff", "DOUBLE -215"],
  ["U16BA", "0102", "DOUBLE 513"],
  ["u32cdab", "00020001", "DOUBLE 65538"],
  ["f32abcd", "41aa6667", "DOUBLE 21.300001"],
  ["f32cdab", "666641aa", "DOUBLE 21.3"],
  ["f32badc", "aa416666", "DOUBLE 21.3"],
  ["f32dcba", "6666aa41", "DOUBLE 21.3"],
  ["f64cdab", "cccd cccc 4ccc 4035", "DOUBLE 21.3"],
  ["f64ghefcdab", "cccd cccc 4ccc 4035", "DOUBLE 21.3"],
  ["u64be", "0020000000000001", "INT64 9007199254740993"],
  ["text8", "70756d70 2000 ffff", "TEXT pump"],
  ["bytes2", "cafe", "BLOB X'CAFE'"],
])("%s reads %s", async (type, digits, point) => {
  expect(await binary(`v:${type}`, digits)).toMatchObject(stored(`v ${point}`));
});

test("bit fields read the integer before them", async () => {
  expect(await binary("-:u16le, run:bit0, fault:bit15, mode:bits4-6, n:u8", "5100 07")).toMatchObject(
    stored("run BOOLEAN true", "fault BOOLEAN false", "mode DOUBLE 5", "n DOUBLE 7"),
  );
});

test("a multiple of the layout is several records, and NaN is no reading", async () => {
  expect(
    await binary("ts:u32be,-:bytes1,t:f32be", "68e77800 00 41ac0000 68e77801 00 7fc00000 68e77802 00 40000000"),
  ).toMatchObject(stored("t DOUBLE 21.5 @1760000000000", "t DOUBLE 2 @1760000002000"));
});

test("a Modbus frame is stored only if its checksum is right", async () => {
  const layout = "-:bytes4,count:u16be,-:crc16modbus";
  expect(await binary(layout, "0103 0000 000a c5cd")).toMatchObject(stored("count DOUBLE 10"));
  expect(await binary(layout, "0103 0000 000b c5cd")).toMatchObject(rejected("checksum of record 1 is wrong"));
});

test.each([
  ["a:u16be,b:u16be", "0102030405", "has 5 bytes, but the layout needs 4"],
  ["a:u8", "00".repeat(100_001), "100000 rows"],
  ["a:u8,b:bit0,c:bit1,d:bit2,e:bit3,f:bit4", "00".repeat(100_000), "500000 values"],
])("%s rejects a payload of the wrong size", async (layout, digits, reason) => {
  expect(await binary(layout, digits)).toMatchObject(rejected(reason));
});

test.each([
  ["t:i16", "must end in its byte order"],
  ["t:u16cdab", "must end in its byte order"],
  ["t:float", "has no type"],
  ["u8", "is not name:type"],
  ["t:u8,t:u8", "repeats a name"],
  ["t:f32be,on:bit0", "must follow the integer"],
  ["-:u8,on:bit8", "bits are 0 to 7"],
  ["-:u8", "names no field"],
])("the layout %s is refused in the settings", async (layout, fault) => {
  await expect(binary(layout, "")).rejects.toThrow(fault);
});

test("a route without a layout is refused in the settings", async () => {
  await expect(read("", { formatter: "binary" })).rejects.toThrow("layout is needed");
});

test("integers of every width and order are read exactly", () => {
  const bytes = fc.uint8Array({ minLength: 1, maxLength: 8 });
  const property = fc.property(bytes, fc.boolean(), fc.boolean(), (bytes, isSigned, isLittle) => {
    const unsigned = BigInt(`0x${bytes.toHex()}`);
    const [field] = compileLayout(`v:${isSigned ? "i" : "u"}${8 * bytes.length}${isLittle ? "le" : "be"}`).fields;
    const value = field.read(isLittle ? bytes.toReversed() : bytes, 0);
    expect(scalarText(value)).toBe(String(isSigned ? BigInt.asIntN(8 * bytes.length, unsigned) : unsigned));
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

test("any layout gives values or a reason", () => {
  const part = fc.constantFrom(..."u i f 8 16 64 0 3-9 be cdab ab bit bits text crc16modbus ,a: ,b: ,-: :".split(" "));
  const property = fc.property(fc.string({ unit: part }), (rest) =>
    survives(() => {
      const { size, fields } = compileLayout(`v:u32be,w:${rest}`);
      for (const field of fields) expect(field.read(new Uint8Array(size).fill(65), 0)).toBeDefined();
    }),
  );
  fc.assert(property, { seed: 2, numRuns: 3000 });
});
