/** The `binary` format: records of a fixed size, whose fields the route's `layout` gives. */
import { checkItemCount, checkRowCount } from "../../../model/limits.ts";
import { PayloadError } from "../../../model/problem.ts";
import { text } from "../../../util/option-kinds.ts";
import { decodeText } from "../../../util/text.ts";
import type { DocumentFormat, FormatOptions } from "../contract.ts";
import type { DocumentObject } from "../document.ts";
import { compileLayout, type Layout } from "./layout.ts";

/** Fewer bytes than this may look like text by chance. */
const MIN_TEXT_BYTES = 8;

export const binary: DocumentFormat = {
  kind: "documents",
  name: "binary",
  takesAnyBytes: true,
  options: ["layout"],
  decoder(options) {
    const layout = layoutOf(options);
    // Without a layout the route is refused, so this is never called.
    return (bytes) => (layout ? decodeRecords(bytes, layout) : []);
  },
};

function layoutOf(options: FormatOptions): Layout | undefined {
  if (!options.has("layout")) return options.complain("layout", "is needed for binary, such as t:i16be,rh:u8");
  const written = options.get("layout", text);
  try {
    return written === undefined ? undefined : compileLayout(written);
  } catch (error) {
    if (!(error instanceof PayloadError)) throw error;
    return options.complain("layout", `cannot be used: ${error.message}`);
  }
}

function decodeRecords(bytes: Uint8Array, { size, fields, checksumAt, isNumeric }: Layout): DocumentObject[] {
  if (isNumeric) refuseText(bytes, size);
  if (bytes.length % size !== 0) {
    throw new PayloadError(
      `the payload has ${bytes.length} bytes, but the layout needs ${size}, or a multiple of that`,
    );
  }
  checkRowCount(bytes.length / size);
  checkItemCount((bytes.length / size) * fields.length);
  const records: DocumentObject[] = [];
  for (let start = 0; start < bytes.length; start += size) {
    if (checksumAt !== undefined && modbusCrc(bytes.subarray(start, start + checksumAt + 2)) !== 0) {
      throw new PayloadError(`the Modbus checksum of record ${records.length + 1} is wrong`);
    }
    const record: DocumentObject = new Map();
    for (const { name, read } of fields) record.set(name, read(bytes, start));
    records.push(record);
  }
  return records;
}

/** Hex text has twice as many bytes as its frame, so it would be read as two records of wrong numbers. */
function refuseText(bytes: Uint8Array, size: number): void {
  if (bytes.length < MIN_TEXT_BYTES || bytes.some((byte) => byte < 0x20 || byte > 0x7e)) return;
  const written = decodeText(bytes);
  if (bytes.length % (2 * size) === 0 && /^[\da-f]+$/i.test(written)) {
    throw new PayloadError("the payload looks like hex text, not bytes; give the route decode=hex", "route");
  }
  if (/^\{\s*".*\}$/.test(written)) {
    throw new PayloadError("the payload looks like JSON, not bytes; give the route a decode_field", "route");
  }
}

/** Zero for a frame that ends in its own checksum. */
function modbusCrc(bytes: Uint8Array): number {
  let crc = 0xffff;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ 0xa001 : crc >>> 1;
  }
  return crc;
}
