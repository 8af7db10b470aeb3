/**
 * Sends tablets compressed, for `gateway_uplink_compression`. It only ever reports "stored" or "not stored". The ordinary
 * calls take over whatever is not stored, so they alone decide about rejects, and the results are the same.
 */
import type { Clock, Runtime } from "../../ports.ts";
import { YIELD_AFTER_BYTES, yieldToIo } from "../../util/yield.ts";
import { encodeBatch, encodeCompressed, encodeHandshake, PIPE_REQUEST, PIPE_VERSION } from "../batch/pipe-format.ts";
import type { Tablet } from "../batch/tablet.ts";
import type { NodeSessions } from "../client/node-sessions.ts";
import { pipeTransfer, type RpcStatus } from "../client/rpc.ts";
import type { IotdbLogin } from "../client/session.ts";
import { describe, failuresOf } from "../client/status.ts";
import { COMPRESSION_VERSIONS } from "../client/versions.ts";
import { OutageError } from "../contract.ts";
import { ByteWriter } from "../thrift/bytes.ts";

/** Higher levels take more time, and give no smaller batches of readings. */
const ZSTD_LEVEL = 6;
/** A slice takes about 1 ms on a PC, and acks are sent between slices. Smaller slices compress clearly worse. */
const SLICE_BYTES = 256 * 1024;
const MAX_FAILURES_IN_A_ROW = 3;
const PAUSE_MS = 600_000;

/** Turns compression off for a while if it does not work. All sessions share it, so it outlasts a reconnect. */
export class CompressionPause {
  readonly #clock: Clock;
  readonly #warnOnce: (text: string) => void;
  #failuresInARow = 0;
  #until = Number.NEGATIVE_INFINITY;

  constructor(clock: Clock, warnOnce: (text: string) => void) {
    this.#clock = clock;
    this.#warnOnce = warnOnce;
  }

  get isActive(): boolean {
    return this.#clock.monotonic() < this.#until;
  }

  start(reason: string): void {
    this.#until = this.#clock.monotonic() + PAUSE_MS;
    this.explain(reason);
  }

  explain(reason: string): void {
    this.#warnOnce(`gateway_uplink_compression is on, but batches are sent uncompressed. ${reason}.`);
  }

  noteSuccess(): void {
    this.#failuresInARow = 0;
  }

  /** For a failure that the data does not explain. */
  noteFailure(reason: string): void {
    if (++this.#failuresInARow >= MAX_FAILURES_IN_A_ROW) this.start(reason);
  }
}

export class CompressedSender {
  /** How many more bytes the batches would have had without compression. */
  bytesSaved = 0;
  readonly #runtime: Runtime;
  readonly #sessions: NodeSessions;
  readonly #login: IotdbLogin;
  readonly #pause: CompressionPause;
  readonly #buffer = new ByteWriter();
  #hasHandshake = false;
  #lastStatusCode = 0;

  constructor(runtime: Runtime, sessions: NodeSessions, login: IotdbLogin, pause: CompressionPause) {
    this.#runtime = runtime;
    this.#sessions = sessions;
    this.#login = login;
    this.#pause = pause;
  }

  /** Whether `send` may be called now. The first call makes the handshake. */
  async prepare(): Promise<boolean> {
    const { server, features } = this.#sessions;
    if (!features.takesCompressedBatches) {
      this.#pause.explain(`IoTDB ${server.version} is not known to take them (these do: ${COMPRESSION_VERSIONS})`);
      return false;
    }
    if (this.#pause.isActive) return false;
    if (this.#hasHandshake) return true;
    const failure = await this.#transfer(PIPE_REQUEST.handshake, this.#handshake());
    if (failure) this.#pause.start(`IoTDB at ${server.url} refuses them: ${describe(failure)}`);
    this.#hasHandshake = !failure;
    return this.#hasHandshake;
  }

  /** Whether IoTDB stored all of the tablets. If not, it may have stored any part of them. */
  async send(tablets: readonly Tablet[], isAligned: boolean): Promise<boolean> {
    const { clock, codec } = this.#runtime;
    const { features, frameBytes } = this.#sessions;
    const batch = encodeBatch(this.#buffer, tablets, { isAligned, hasCategories: features.hasTables });
    const frames: Uint8Array[] = [];
    for (let start = 0; start < batch.length; start += SLICE_BYTES) {
      if (batch.length > YIELD_AFTER_BYTES) await yieldToIo(clock);
      frames.push(codec.compress(batch.subarray(start, start + SLICE_BYTES), ZSTD_LEVEL));
    }
    const body = encodeCompressed(batch.length, frames);
    // Random bytes do not compress, and IoTDB would close the connection on a frame that is too large.
    if (body.length > frameBytes) return false;
    const failure = await this.#transfer(PIPE_REQUEST.compressed, body);
    if (failure) {
      this.#lastStatusCode = failure.code;
      return false;
    }
    this.bytesSaved += batch.length - body.length;
    this.#pause.noteSuccess();
    return true;
  }

  /** To be called when the ordinary calls have stored, with no failure, what `send` could not. */
  noteNeedlessFailure(): void {
    this.#pause.noteFailure(
      `IoTDB at ${this.#sessions.server.url} keeps refusing them (status ${this.#lastStatusCode})`,
    );
  }

  #handshake(): Uint8Array {
    return encodeHandshake({
      clusterID: "mqtt-iotdb",
      timestampPrecision: this.#sessions.server.precision,
      // By default, IoTDB would store 21.7 in an INT32 series as 21, and text in a DOUBLE series as 0.0.
      convertOnTypeMismatch: "false",
      // Otherwise, a pipe from this IoTDB to another one may skip the rows. IoTDB 2.0.1 ignores this.
      markAsPipeRequest: "false",
      // IoTDB can be set to check this login from time to time. Without one, it would try root's default password.
      ...this.#login,
    });
  }

  /** Undefined for a success. Tables go through the tree session too, since each tablet names its database. */
  async #transfer(type: number, body: Uint8Array): Promise<RpcStatus | undefined> {
    const { connection } = this.#sessions.tree;
    try {
      return failuresOf((await connection.call(pipeTransfer, { version: PIPE_VERSION, type, body })).status)[0];
    } catch (error) {
      // A server that cannot decompress may end each connection. After a timeout, larger requests would not help.
      if (error instanceof OutageError && error.kind !== "timeout") {
        this.#pause.noteFailure(`The connection to IoTDB at ${connection.url} keeps ending while one is sent`);
      }
      throw error;
    }
  }
}
