/** MQTT over WebSocket, as a server and as a client, on top of any TCP or TLS transport. */
import { createHash, randomBytes } from "node:crypto";
import type { ConnectOptions, Transport, TransportHandler } from "../../core/ports.ts";
import { urlOf } from "../../core/util/hosts.ts";
import { type Accept, connectTimeout, socketTimeouts } from "./sockets.ts";
import { CloseCode, encodeFrame, Opcode, WebSocketFrameReader } from "./web-socket-frames.ts";

const MAX_HEAD_BYTES = 16 * 1024;
const HEAD_END = "\r\n\r\n";
const SUBPROTOCOLS = ["mqtt", "mqttv3.1"];
const UPGRADE = ["Connection: Upgrade", "Upgrade: websocket"];
const VERSION = "Sec-WebSocket-Version: 13";
/** Fixed by RFC 6455. */
const KEY_SUFFIX = "258EAFA5-E914-47DA-95CA-C5AB0DC85B11";

/** An HTTP request or response, up to its empty line. Header names are in lower case. */
interface HttpHead {
  readonly firstLine: string;
  readonly headers: ReadonlyMap<string, string>;
}

/** Turns an acceptor of WebSocket streams into one of the TCP or TLS streams that carry them. */
export function acceptWebSockets(accept: Accept): Accept {
  return (stream) => {
    const timer = setTimeout(() => stream.destroy(), socketTimeouts.handshake).unref();
    return afterHead((head) => {
      clearTimeout(timer);
      const key = head?.headers.get("sec-websocket-key");
      if (!head || !key || !isUpgradeRequest(head)) {
        const lines = ["HTTP/1.1 426 Upgrade Required", "Connection: close", "Upgrade: websocket", VERSION];
        stream.write(httpMessage(lines, "This port takes MQTT over WebSocket.\n"));
        stream.end();
        return undefined;
      }
      const offered = (head.headers.get("sec-websocket-protocol") ?? "").split(",").map((name) => name.trim());
      const chosen = SUBPROTOCOLS.find((name) => offered.includes(name));
      const lines = ["HTTP/1.1 101 Switching Protocols", ...UPGRADE, `Sec-WebSocket-Accept: ${acceptKey(key)}`];
      stream.write(httpMessage(chosen ? [...lines, `Sec-WebSocket-Protocol: ${chosen}`] : lines));
      return new WebSocketTransport(stream, "server", accept).streamHandler;
    });
  };
}

export async function connectWebSocket(
  options: ConnectOptions,
  handler: TransportHandler,
  connectStream: (handler: TransportHandler) => Promise<Transport>,
): Promise<Transport> {
  const key = randomBytes(16).toString("base64");
  const { promise, resolve, reject } = Promise.withResolvers<Transport>();
  const startedAt = performance.now();
  let stream: Transport | undefined;
  const streamHandler = afterHead((head) => {
    if (
      stream &&
      head?.headers.get("sec-websocket-accept") === acceptKey(key) &&
      /^HTTP\/1\.1 101\b/.test(head.firstLine)
    ) {
      const socket = new WebSocketTransport(stream, "client", () => handler);
      resolve(socket);
      return socket.streamHandler;
    }
    const answer = head ? `it answered "${head.firstLine.slice(0, 100)}"` : "it did not answer in HTTP";
    reject(Object.assign(new Error(`the server refused a WebSocket: ${answer}`), { code: "EPROTO" }));
    return undefined;
  });
  // The stream can close before anyone waits for the promise.
  promise.catch(() => undefined);
  stream = await connectStream(streamHandler);
  const request = [`GET ${options.webSocket?.path} HTTP/1.1`, `Host: ${urlOf(options)}`, ...UPGRADE, VERSION];
  stream.write(httpMessage([...request, `Sec-WebSocket-Key: ${key}`, "Sec-WebSocket-Protocol: mqtt"]));
  const timer = setTimeout(
    () => reject(connectTimeout(options)),
    Math.max(0, startedAt + options.timeout - performance.now()),
  );
  try {
    return await promise;
  } catch (error) {
    stream.destroy();
    throw error;
  } finally {
    clearTimeout(timer);
  }
}

function isUpgradeRequest({ firstLine, headers }: HttpHead): boolean {
  const isKnownVersion = ["13", "8"].includes(headers.get("sec-websocket-version") ?? "");
  return firstLine.startsWith("GET ") && headers.get("upgrade")?.toLowerCase() === "websocket" && isKnownVersion;
}

function acceptKey(key: string): string {
  return createHash("sha1").update(`${key}${KEY_SUFFIX}`).digest("base64");
}

function httpMessage(lines: readonly string[], body = ""): Uint8Array {
  const length = body ? [`Content-Length: ${body.length}`] : [];
  return Buffer.from([...lines, ...length].join("\r\n") + HEAD_END + body);
}

/**
 * Reads an HTTP head, and then passes the stream to the handler that `onHead` returns. That is called once: with
 * undefined if the stream closes first, is not HTTP, or has too long a head.
 */
function afterHead(onHead: (head: HttpHead | undefined) => TransportHandler | undefined): TransportHandler {
  let text: string | undefined = "";
  let next: TransportHandler | undefined;
  return {
    data(bytes) {
      if (text === undefined) return next?.data(bytes);
      const before = text.length;
      text += Buffer.from(bytes.subarray(0, MAX_HEAD_BYTES - before)).toString("latin1");
      const end = text.indexOf(HEAD_END, before - HEAD_END.length);
      if (end < 0 && text.length < MAX_HEAD_BYTES && /^[A-Z]/.test(text)) return;
      const head = end < 0 ? undefined : parseHead(text.slice(0, end));
      text = undefined;
      next = onHead(head);
      next?.data(bytes.subarray(end + HEAD_END.length - before));
    },
    drain: () => next?.drain(),
    close(error) {
      if (text !== undefined) onHead(undefined);
      text = undefined;
      next?.close(error);
    },
  };
}

function parseHead(text: string): HttpHead {
  const [firstLine = "", ...lines] = text.split("\r\n");
  const headers = new Map<string, string>();
  for (const line of lines) {
    const colon = line.indexOf(":");
    const [name, value] = [line.slice(0, colon).toLowerCase(), line.slice(colon + 1).trim()];
    headers.set(name, headers.has(name) ? `${headers.get(name)},${value}` : value);
  }
  return { firstLine, headers };
}

/** An open WebSocket. It keeps no data of its own, so the back-pressure is that of the stream beneath. */
class WebSocketTransport implements Transport {
  readonly remoteAddress: string;
  readonly peerName: string | undefined;
  readonly streamHandler: TransportHandler;
  readonly #stream: Transport;
  readonly #isClient: boolean;
  #isOpen = true;
  #isCongested = false;

  constructor(stream: Transport, side: "client" | "server", accept: Accept) {
    this.remoteAddress = stream.remoteAddress;
    this.peerName = stream.peerName;
    this.#stream = stream;
    this.#isClient = side === "client";
    const reader = new WebSocketFrameReader(side === "server");
    const handler = accept(this);
    this.streamHandler = {
      data: (chunk) => {
        if (!this.#isOpen) return;
        const { data, ping, closeCode } = reader.read(chunk);
        if (data.length > 0) handler.data(data);
        // A peer that pings and never reads must not pile up pongs.
        if (ping && !this.#isCongested) this.#send(Opcode.pong, ping);
        if (closeCode !== undefined) this.#close(closeCode);
      },
      drain: () => {
        this.#isCongested = false;
        handler.drain();
      },
      close: (error) => {
        this.#isOpen = false;
        handler.close(error);
      },
    };
  }

  write(bytes: Uint8Array): boolean {
    return this.#send(Opcode.binary, bytes);
  }

  pause(): void {
    this.#stream.pause();
  }

  resume(): void {
    this.#stream.resume();
  }

  end(): void {
    this.#close(CloseCode.normal);
  }

  destroy(): void {
    this.#isOpen = false;
    this.#stream.destroy();
  }

  #send(opcode: number, payload: Uint8Array): boolean {
    if (!this.#isOpen) return false;
    this.#isCongested = !this.#stream.write(encodeFrame(opcode, payload, this.#isClient));
    return !this.#isCongested;
  }

  #close(code: number): void {
    this.#send(Opcode.close, Uint8Array.of(code >> 8, code & 0xff));
    this.#isOpen = false;
    this.#stream.end();
  }
}
