import type { Address, ConnectOptions, Server, Transport, TransportHandler } from "../../core/ports.ts";

export type Accept = (transport: Transport) => TransportHandler;

/** Plain TCP, the one part of the network that each runtime does in its own way. */
export interface Tcp {
  listen(address: Address, accept: Accept): Promise<Server>;
  connect(options: ConnectOptions, handler: TransportHandler): Promise<Transport>;
}

/** In milliseconds. An object, so that tests need not wait this long. */
export const socketTimeouts = {
  /** For a client to finish a TLS or WebSocket handshake. */
  handshake: 15_000,
  /** After `end`, for the peer to read what is left and close its side. */
  linger: 5000,
  /** On an outgoing link, the silence before the kernel probes the peer. It also keeps NAT entries alive. */
  keepAlive: 60_000,
};

export function connectTimeout({ host, port, timeout }: ConnectOptions): Error {
  return Object.assign(new Error(`no answer from ${host}:${port} within ${timeout} ms`), { code: "ETIMEDOUT" });
}

/** A listener on `::` sees IPv4 clients as `::ffff:a.b.c.d`. */
export function plainAddress(address: string | undefined): string {
  return (address ?? "").replace(/^::ffff:(?=\d+\.)/, "");
}
