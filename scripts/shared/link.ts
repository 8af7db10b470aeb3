import { connect, createServer, type Server, type Socket } from "node:net";
import { freePort, LOOPBACK, parseUrl } from "./ports.ts";

/** A TCP proxy on loopback that behaves like a bad uplink when told to. */
export class Link {
  readonly port = freePort();
  readonly url = `${LOOPBACK}:${this.port}`;
  /** Bytes passed on towards the server. */
  bytesUp = 0;
  /** Bytes passed on from the server. */
  bytesDown = 0;
  /** Connections accepted so far. */
  connections = 0;

  readonly #target: { host: string; port: number };
  readonly #sockets = new Set<Socket>();
  /** Sockets that have lost bytes, and so can never carry more. */
  readonly #broken = new WeakSet<Socket>();
  #server: Server | undefined;
  #silent = false;
  #bytesPerSecond = Number.POSITIVE_INFINITY;
  #replyBytesLeft = Number.POSITIVE_INFINITY;

  constructor(target: string) {
    this.#target = parseUrl(target);
  }

  /** Resets every connection and refuses new ones. */
  cut(): void {
    this.#server?.close();
    this.#server = undefined;
    for (const socket of this.#sockets) socket.destroy();
  }

  /** Accepts connections, discards their bytes and never answers. They stay half-open, also after `restore`. */
  blackHole(): void {
    this.#silent = true;
    for (const socket of this.#sockets) this.#broken.add(socket);
  }

  /** Limits each direction of each connection. */
  throttle(bytesPerSecond: number): void {
    this.#bytesPerSecond = bytesPerSecond;
  }

  /** Passes this many more bytes of replies, then closes that one connection. */
  truncateReply(afterBytes: number): void {
    this.#replyBytesLeft = afterBytes;
  }

  /** Ends every fault. */
  async restore(): Promise<void> {
    this.#silent = false;
    this.#bytesPerSecond = Number.POSITIVE_INFINITY;
    this.#replyBytesLeft = Number.POSITIVE_INFINITY;
    if (this.#server) return;
    const server = createServer({ noDelay: true }, (client) => this.#accept(client));
    this.#server = server;
    await new Promise<void>((resolve, reject) => server.once("error", reject).listen(this.port, LOOPBACK, resolve));
  }

  [Symbol.dispose](): void {
    this.cut();
  }

  #accept(client: Socket): void {
    this.connections++;
    const upstream = connect({ ...this.#target, noDelay: true });
    this.#relay(client, upstream, (bytes) => {
      this.bytesUp += bytes.length;
      return bytes;
    });
    this.#relay(upstream, client, (bytes) => {
      const allowed = bytes.subarray(0, this.#replyBytesLeft);
      this.#replyBytesLeft = allowed.length < bytes.length ? Infinity : this.#replyBytesLeft - bytes.length;
      this.bytesDown += allowed.length;
      return allowed;
    });
  }

  /** `admit` sees each piece, and closes the connection by returning less of it. */
  #relay(from: Socket, to: Socket, admit: (bytes: Buffer) => Buffer): void {
    this.#sockets.add(from);
    if (this.#silent) this.#broken.add(from);
    let passing = Promise.resolve();

    const pass = async (chunk: Buffer): Promise<void> => {
      for (let at = 0; at < chunk.length && to.writable && !this.#broken.has(from); ) {
        const piece = chunk.subarray(at, at + Math.ceil(this.#bytesPerSecond / 20));
        at += piece.length;
        if (Number.isFinite(this.#bytesPerSecond)) await Bun.sleep((1000 * piece.length) / this.#bytesPerSecond);
        const admitted = admit(piece);
        await new Promise((written) => to.write(admitted, written));
        if (admitted.length < piece.length) return void from.destroy();
      }
      from.resume();
    };

    from.on("data", (chunk: Buffer) => {
      from.pause();
      passing = passing.then(() => pass(chunk));
    });
    from.on("error", () => {});
    from.on("close", () => {
      this.#sockets.delete(from);
      if (!this.#broken.has(from)) void passing.then(() => to.destroySoon());
    });
  }
}

/** A working link to `target`, which is host:port. Point the gateway at its `url`. */
export async function startLink(target: string): Promise<Link> {
  const link = new Link(target);
  await link.restore();
  return link;
}
