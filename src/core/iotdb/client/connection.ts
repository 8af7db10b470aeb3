import { excerpt } from "../../model/limits.ts";
import type { Cancel, Runtime, Transport } from "../../ports.ts";
import { errorCode, errorText } from "../../util/errors.ts";
import { urlOf } from "../../util/hosts.ts";
import { OutageError } from "../contract.ts";
import { ByteReader, ByteWriter, MalformedError } from "../thrift/bytes.ts";
import { string, struct } from "../thrift/codecs.ts";
import { encodeFrame, FrameReader } from "../thrift/frames.ts";
import { MESSAGE } from "../thrift/protocol.ts";
import { CHECK_CLIENT_CERTIFICATE, connect, type Endpoint } from "./endpoint.ts";
import type { RpcMethod } from "./rpc.ts";

const MAX_REPLY_BYTES = 16 * 2 ** 20;
/** Requests go out in pieces, so that the timeout starts again whenever the socket takes one. */
const PIECE_BYTES = 256 * 1024;
const TLS_ALERT = 0x15;
const CHECK_PROTOCOL =
  "Check that IoTDB is running with this as its client port, " +
  "and that dn_rpc_thrift_compression_enable and enable_thrift_ssl match the server's.";

const exception = struct({}, { message: [1, string] });

interface PendingCall {
  readonly request: Uint8Array;
  sent: number;
  resolve(reply: Uint8Array): void;
  reject(error: OutageError): void;
}

/** Framed Thrift calls on one socket, one at a time. Every failure is an OutageError, and closes it for good. */
export class ThriftConnection {
  readonly url: string;
  bytesSent = 0;
  /** Called if the server ends the connection. */
  onLost: (() => void) | undefined;
  readonly #runtime: Runtime;
  readonly #endpoint: Endpoint;
  readonly #output = new ByteWriter();
  readonly #frames = new FrameReader(MAX_REPLY_BYTES);
  #transport: Transport | undefined;
  #pending: PendingCall | undefined;
  #cancelTimer: Cancel | undefined;
  #failure: OutageError | undefined;
  #sequence = 0;
  #hasAnswered = false;

  private constructor(runtime: Runtime, endpoint: Endpoint) {
    this.#runtime = runtime;
    this.#endpoint = endpoint;
    this.url = urlOf(endpoint);
  }

  static async open(runtime: Runtime, endpoint: Endpoint): Promise<ThriftConnection> {
    const connection = new ThriftConnection(runtime, endpoint);
    connection.#transport = await connect(runtime.network, endpoint, {
      data: (bytes) => connection.#receive(bytes),
      drain: () => connection.#send(),
      close: (error) => connection.#onClosed(error),
    });
    return connection;
  }

  async call<Request, Reply>(method: RpcMethod<Request, Reply>, request: Request): Promise<Reply> {
    if (this.#failure) throw this.#failure;
    const { protocol, timeouts } = this.#endpoint;
    const header = { name: method.name, kind: MESSAGE.call, sequence: ++this.#sequence & 0x7fffffff };
    // The buffer can be used again, because the server has answered the previous request.
    const frame = encodeFrame(this.#output, protocol, header, method.args, { request });
    const startedAt = this.#runtime.clock.monotonic();
    const reply = await new Promise<Uint8Array>((resolve, reject) => {
      this.#pending = { request: frame, sent: 0, resolve, reject };
      this.#send();
    });
    timeouts.answered(frame.length, this.#runtime.clock.monotonic() - startedAt);
    return this.parse(() => {
      const decoder = protocol.decoder(new ByteReader(reply));
      const { kind, sequence } = decoder.message();
      if (kind === MESSAGE.exception) {
        const { message = "no reason given" } = exception.read(decoder, 0);
        throw this.#fail(
          new OutageError("server", `IoTDB at ${this.url} failed: ${excerpt(message, 300)}. See its log.`),
        );
      }
      if (kind !== MESSAGE.reply || sequence !== header.sequence) throw new MalformedError("it answers another call");
      this.#hasAnswered = true;
      return method.result.read(decoder, 0).reply;
    });
  }

  /** Runs a parser over what the server sent, and turns its MalformedError into an outage. */
  parse<T>(read: () => T): T {
    try {
      return read();
    } catch (error) {
      throw error instanceof MalformedError ? this.#fail(this.#notIotdb(error.message)) : error;
    }
  }

  close(): void {
    this.#fail(new OutageError("unreachable", `The connection to IoTDB at ${this.url} was closed.`));
  }

  #send(): void {
    const pending = this.#pending;
    if (!pending) return;
    this.#restartTimer(pending);
    while (pending.sent < pending.request.length) {
      const piece = pending.request.subarray(pending.sent, pending.sent + PIECE_BYTES);
      pending.sent += piece.length;
      this.bytesSent += piece.length;
      if (!this.#transport?.write(piece)) return;
    }
  }

  #receive(bytes: Uint8Array): void {
    const pending = this.#pending;
    try {
      if (!pending) throw new MalformedError("nothing was asked");
      if (!this.#hasAnswered && !this.#frames.isMidFrame && bytes[0] === TLS_ALERT) {
        this.#fail(new OutageError("tls", `IoTDB at ${this.url} speaks TLS. Set enable_thrift_ssl=true.`));
        return;
      }
      const reply = this.#frames.push(bytes);
      if (reply) this.#finish()?.resolve(reply);
      else this.#restartTimer(pending);
    } catch (error) {
      this.#fail(this.#notIotdb(errorText(error)));
      if (!pending) this.onLost?.();
    }
  }

  #restartTimer({ request }: PendingCall): void {
    const { timeouts } = this.#endpoint;
    const wait = timeouts.forRequest(request.length);
    this.#cancelTimer?.();
    this.#cancelTimer = this.#runtime.clock.after(wait, () => {
      timeouts.timedOut(request.length);
      const silence = `IoTDB at ${this.url} did not answer for ${Math.ceil(wait / 100) / 10} s`;
      this.#fail(
        new OutageError("timeout", `${silence}. Check the link and the server, or raise gateway_iotdb_timeout.`),
      );
    });
  }

  #onClosed(error: Error | undefined): void {
    if (this.#failure) return;
    const closed = `IoTDB at ${this.url} closed the connection`;
    if (this.#hasAnswered || this.#frames.isMidFrame) {
      const when = this.#frames.isMidFrame ? " in the middle of a reply" : "";
      const cause = error ? ` (${errorCode(error) ?? error.message})` : "";
      this.#fail(new OutageError("unreachable", `${closed}${when}${cause}. Check the link and the server.`));
    } else {
      // With TLS 1.3, a server refuses a client's certificate only after the client has seen the handshake succeed.
      const certificate = this.#endpoint.tls ? ` ${CHECK_CLIENT_CERTIFICATE}` : "";
      this.#fail(new OutageError("protocol", `${closed} without a word. ${CHECK_PROTOCOL}${certificate}`));
    }
    this.onLost?.();
  }

  #notIotdb(why: string): OutageError {
    return new OutageError("protocol", `The reply from ${this.url} is not IoTDB's, as ${why}. ${CHECK_PROTOCOL}`);
  }

  #finish(): PendingCall | undefined {
    const pending = this.#pending;
    this.#pending = undefined;
    this.#cancelTimer?.();
    return pending;
  }

  #fail(error: OutageError): OutageError {
    this.#failure ??= error;
    this.#transport?.destroy();
    this.#finish()?.reject(error);
    return error;
  }
}
