import { Duplex } from "node:stream";
import type { Transport, TransportHandler } from "../../core/ports.ts";

/** A Transport as the stream that `node:http` and `ws` expect, with back-pressure carried through both ways. */
export class TransportStream extends Duplex {
  readonly transport: Transport;
  #connected = true;
  #written: (() => void) | undefined;
  #deadline: ReturnType<typeof setTimeout> | undefined;

  readonly handler: TransportHandler = {
    data: (bytes) => void (this.push(bytes) || this.transport.pause()),
    drain: () => this.#release(),
    close: () => {
      this.#connected = false;
      this.#release();
      // Destroying the stream would drop what has not been read yet, so it is only ended.
      this.push(null);
    },
  };

  constructor(transport: Transport) {
    super({ allowHalfOpen: false, highWaterMark: 16 * 1024 });
    this.transport = transport;
  }

  /** Replaces any earlier deadline. Undefined sets none. */
  destroyAfter(milliseconds: number | undefined): void {
    clearTimeout(this.#deadline);
    if (milliseconds !== undefined) this.#deadline = setTimeout(() => this.destroy(), milliseconds).unref();
  }

  override _read(): void {
    this.transport.resume();
  }

  /** Joined, so that a frame's header and body leave in one packet. */
  override _writev(chunks: { chunk: Uint8Array }[], done: () => void): void {
    if (!this.#connected || this.transport.write(Buffer.concat(chunks.map(({ chunk }) => chunk)))) done();
    else this.#written = done;
  }

  override _final(done: () => void): void {
    this.transport.end();
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    clearTimeout(this.#deadline);
    if (!this.writableFinished) this.transport.destroy();
    done(error);
  }

  #release(): void {
    const written = this.#written;
    this.#written = undefined;
    written?.();
  }
}
