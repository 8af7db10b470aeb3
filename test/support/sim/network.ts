import { systemError } from "./disk.ts";

const CLOSE = Symbol("close");

/** One end of a simulated TCP connection. It is a Transport. */
class End {
  remoteAddress = "127.0.0.1";
  peer;
  handler;
  #link;
  #owner;
  #sendClose;
  #inbox = [];
  #arrivesAt = 0;
  #paused = false;
  #closed = false;

  constructor(link, owner) {
    this.#link = link;
    this.#owner = owner;
    this.#sendClose = owner.releaseAtExit(() => this.#send(CLOSE));
  }

  write(bytes) {
    const { random } = this.#link.network;
    const cut = random.chance(0.2) ? random.integer(0, bytes.length) : bytes.length;
    for (const part of [bytes.subarray(0, cut), bytes.subarray(cut)]) {
      if (part.length > 0 && !this.#closed) this.#send(Buffer.from(part));
    }
    return true;
  }

  pause() {
    this.#paused = true;
  }

  resume() {
    this.#paused = false;
    this.#owner.after(0, () => this.#deliver());
  }

  end() {
    this.destroy();
  }

  destroy(error) {
    if (this.#closed) return;
    this.#closed = true;
    this.#link.network.links.delete(this.#link);
    this.#sendClose();
    this.#owner.after(0, () => this.handler.close(error));
  }

  #send(item) {
    const { timeline, random, latencyMs } = this.#link.network;
    this.#arrivesAt = Math.max(this.#arrivesAt, timeline.now + latencyMs * random.span(0.5, 2));
    timeline.after(this.#arrivesAt - timeline.now + 1e-6, () => {
      if (this.#link.isDead) return;
      this.peer.#inbox.push(item);
      this.peer.#deliver();
    });
    this.#arrivesAt += 1e-3;
  }

  #deliver() {
    while (this.#owner.isAlive && !this.#paused && !this.#closed && this.#inbox.length > 0) {
      const item = this.#inbox.shift();
      if (item === CLOSE) this.destroy();
      else this.handler.data(item);
    }
  }
}

/** Connections between simulated processes, which are addressed by port alone. */
export class SimNetwork {
  latencyMs = 1;
  /** Ports at which a connection attempt times out. */
  unreachable = new Set();
  links = new Set();
  #listeners = new Map();

  constructor(timeline, random) {
    this.timeline = timeline;
    this.random = random;
  }

  /** Breaks the connections to a port. With `silently`, neither end is told. */
  cut(port, { silently = false } = {}) {
    for (const link of [...this.links].filter((candidate) => candidate.port === port)) {
      link.isDead = true;
      if (!silently) for (const end of link.ends) end.destroy(systemError("ECONNRESET", `port ${port}`));
    }
  }

  /** The Network port of one process. */
  portFor(owner) {
    return {
      listen: async ({ port }, accept) => {
        if (this.#listeners.has(port)) throw systemError("EADDRINUSE", `port ${port}`);
        this.#listeners.set(port, { accept, owner });
        const close = owner.releaseAtExit(() => this.#listeners.delete(port));
        return { port, close: async () => close(), replaceTls: async () => {} };
      },
      connect: ({ port, timeout }, handler) =>
        this.unreachable.has(port)
          ? owner.later(timeout, () => Promise.reject(systemError("ETIMEDOUT", `port ${port}`)))
          : owner.later(this.latencyMs, () => this.#connect(port, owner, handler)),
    };
  }

  #connect(port, owner, handler) {
    const listener = this.#listeners.get(port);
    if (!listener) throw systemError("ECONNREFUSED", `port ${port}`);
    const link = { network: this, port, isDead: false };
    const [client, server] = [new End(link, owner), new End(link, listener.owner)];
    link.ends = [client, server];
    this.links.add(link);
    Object.assign(client, { peer: server, handler });
    server.peer = client;
    server.handler = listener.accept(server);
    return client;
  }
}
