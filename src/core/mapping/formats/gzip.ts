import { Buffer } from "node:buffer";
import { Inflate, Z_BUF_ERROR } from "pako";
import type { MappingBudget } from "../../model/budget.ts";
import { PayloadError } from "../../model/problem.ts";

/** A few kilobytes of gzip can hold gigabytes. */
const MAX_UNPACKED_MIB = 4;
const CHUNK_BYTES = 16 * 1024;

/** No text starts with these bytes. */
export function isGzip(bytes: Uint8Array): boolean {
  return bytes[0] === 0x1f && bytes[1] === 0x8b && bytes[2] === 8;
}

/** Checks the checksum, and stops at the limit. Throws PayloadError. */
export function gunzip(bytes: Uint8Array, budget?: MappingBudget): Uint8Array {
  const inflate = new Inflate({ chunkSize: CHUNK_BYTES });
  const chunks: Uint8Array[] = [];
  let size = 0;
  let unread = (): Uint8Array => bytes;
  inflate.onStart = (stream) => {
    unread = () => bytes.subarray(stream.next_in);
  };
  inflate.onData = (chunk) => {
    chunks.push(chunk);
    size += chunk.length;
    budget?.note(chunk.length);
    if (size <= MAX_UNPACKED_MIB * 2 ** 20) return;
    const fault = `the gzip payload unpacks to more than the limit of ${MAX_UNPACKED_MIB} MiB`;
    throw new PayloadError(`${fault}; send smaller batches`, "limit");
  };
  if (!inflate.push(bytes, true)) {
    const fault = inflate.err === Z_BUF_ERROR ? "it is cut short" : inflate.msg;
    throw new PayloadError(`the payload is not valid gzip: ${fault}`);
  }
  if (unread().some((byte) => byte !== 0)) throw new PayloadError("the payload has more bytes after its gzip data");
  return Buffer.concat(chunks);
}
