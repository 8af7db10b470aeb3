import type { Socket, SocketHandler } from "bun";
import type { Transport, TransportHandler } from "../../core/ports.ts";
import { type Accept, connectTimeout, plainAddress, socketTimeouts, type Tcp } from "./sockets.ts";

/** Bun's own socket, which is much lighter than a `node:net` stream, but does not buffer what the kernel refuses. */
class BunTransport implements Transport {
  readonly remoteAddress: string;
  readonly #socket: Socket<BunTransport | undefined>;
  /** Undefined once it has been told of the close. */
  #handler: TransportHandler | undefined;
  #unsent: Uint8Array[] = [];
  #open = true;
  #linger: ReturnType<typeof setTimeout> | undefined;

  constructor(socket: Socket<BunTransport | undefined>, accept: Accept) {
    this.#socket = socket;
    this.remoteAddress = plainAddress(socket.remoteAddress);
    socket.data = this;
    socket.setNoDelay(true);
    this.#handler = accept(this);
  }

  write(bytes: Uint8Array): boolean {
    if (!this.#open) return false;
    const sent = this.#unsent.length > 0 ? 0 : Math.max(0, this.#socket.write(bytes));
    if (sent < bytes.length) this.#unsent.push(bytes.subarray(sent));
    return this.#unsent.length === 0;
  }

  pause(): void {
    if (this.#open) this.#socket.pause();
  }

  resume(): void {
    if (this.#open) this.#socket.resume();
  }

  end(): void {
    if (!this.#open) return;
    // Closing with input unread sends a reset, which can make the peer lose our last bytes. So input is discarded.
    this.#socket.resume();
    this.#open = false;
    this.#linger = setTimeout(() => this.destroy(), socketTimeouts.linger).unref();
    if (this.#unsent.length === 0) this.#finish();
  }

  destroy(): void {
    this.#open = false;
    this.#socket.close();
    this.closed();
  }

  received(bytes: Uint8Array): void {
    if (this.#open) this.#handler?.data(bytes);
  }

  writable(): void {
    const waiting = this.#unsent;
    if (waiting.length === 0) return;
    for (const [index, bytes] of waiting.entries()) {
      const sent = Math.max(0, this.#socket.write(bytes));
      if (sent === bytes.length) continue;
      this.#unsent = [bytes.subarray(sent), ...waiting.slice(index + 1)];
      return;
    }
    this.#unsent = [];
    if (this.#open) this.#handler?.drain();
    else this.#finish();
  }

  closed(error?: Error): void {
    this.#open = false;
    this.#unsent = [];
    clearTimeout(this.#linger);
    this.#report(error);
  }

  #finish(): void {
    this.#socket.shutdown();
    this.#report();
  }

  #report(error?: Error): void {
    queueMicrotask(() => {
      const handler = this.#handler;
      this.#handler = undefined;
      handler?.close(error ?? undefined);
    });
  }
}

const events: SocketHandler<BunTransport | undefined> = {
  data: (socket, bytes) => socket.data?.received(bytes),
  drain: (socket) => socket.data?.writable(),
  close: (socket, error) => socket.data?.closed(error),
  error(socket, error) {
    socket.data?.closed(error);
    socket.close();
  },
};

export const bunTcp: Tcp = {
  async listen({ host, port }, accept) {
    const listener = Bun.listen<BunTransport | undefined>({
      hostname: host,
      port,
      exclusive: true,
      socket: { ...events, open: (socket) => void new BunTransport(socket, accept) },
    });
    return { port: listener.port, close: async () => listener.stop() };
  },

  connect(options, handler) {
    const { promise, resolve, reject } = Promise.withResolvers<Transport>();
    let timedOut = false;
    const timer = setTimeout(() => {
      timedOut = true;
      reject(connectTimeout(options));
    }, options.timeout);
    const open = (socket: Socket<BunTransport | undefined>): void => {
      socket.setKeepAlive(true, options.keepAlive ?? socketTimeouts.keepAlive);
      if (timedOut) socket.terminate();
      else resolve(new BunTransport(socket, () => handler));
    };
    Bun.connect({ hostname: options.host, port: options.port, socket: { ...events, open } }).catch(reject);
    return promise.finally(() => clearTimeout(timer));
  },
};
