import { Buffer } from "node:buffer";
import { type ByteWriter, MalformedError } from "./bytes.ts";
import type { ThriftCodec } from "./codecs.ts";
import type { MessageHeader, ThriftProtocol } from "./protocol.ts";

const LENGTH_BYTES = 4;

/** One message behind its length. It takes the place of whatever `output` held. */
export function encodeFrame<T>(
  output: ByteWriter,
  protocol: ThriftProtocol,
  header: MessageHeader,
  body: ThriftCodec<T>,
  value: T,
): Uint8Array {
  output.length = 0;
  output.i32(0);
  const encoder = protocol.encoder(output);
  encoder.message(header);
  body.write(encoder, value);
  output.patchI32(0, output.length - LENGTH_BYTES);
  return output.since(0);
}

/** Gathers a stream's chunks into frames. Each side sends one and then waits, so nothing may follow a frame. */
export class FrameReader {
  readonly #maxBytes: number;
  #chunks: Uint8Array[] = [];
  #received = 0;
  #expected: number | undefined;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  get isMidFrame(): boolean {
    return this.#received > 0;
  }

  /** The message, if this chunk completes one. Throws MalformedError. */
  push(chunk: Uint8Array): Uint8Array | undefined {
    this.#chunks.push(chunk);
    this.#received += chunk.length;
    if (this.#received < LENGTH_BYTES) return undefined;
    this.#expected ??= Buffer.concat(this.#chunks, LENGTH_BYTES).readUInt32BE();
    if (this.#expected > this.#maxBytes) throw new MalformedError(`it announces a frame of ${this.#expected} bytes`);
    const missing = LENGTH_BYTES + this.#expected - this.#received;
    if (missing > 0) return undefined;
    if (missing < 0) throw new MalformedError("it is longer than it announces");
    const frame = Buffer.concat(this.#chunks);
    this.#chunks = [];
    this.#received = 0;
    this.#expected = undefined;
    return frame.subarray(LENGTH_BYTES);
  }
}
