import { once } from "node:events";
import { type AddressInfo, connect, createServer, type Server as NetServer, type Socket } from "node:net";
import type { Address, ConnectOptions, Server, Transport, TransportHandler } from "../../core/ports.ts";
import { type Accept, connectTimeout, plainAddress, socketTimeouts, type Tcp } from "./sockets.ts";

/** Keeps the bytes that a peer sent before a reset, which a paused socket has not delivered yet. */
function keepInputAfterReset(socket: Socket): void {
  // A failed write would close the socket with input still unread. So it is ignored, and the read reports the failure.
  const [write, writev] = [socket._write.bind(socket), socket._writev?.bind(socket)];
  socket._write = (chunk, encoding, done) => write(chunk, encoding, () => done());
  if (writev) socket._writev = (chunks, done) => writev(chunks, () => done());
  // A failed read destroys the stream with all that it has buffered. Reading that first turns it into "data" events.
  const destroy = socket.destroy.bind(socket);
  socket.destroy = (error) => {
    while (error && socket.read() !== null);
    return destroy(error);
  };
}

/** Makes a Transport of a connected `node:net` or `node:tls` socket. */
export function adoptSocket(socket: Socket, accept: Accept, peerName?: string): Transport {
  let open = true;
  let reported = false;
  let linger: ReturnType<typeof setTimeout> | undefined;
  const report = (error?: Error): void => {
    open = false;
    if (!reported) queueMicrotask(() => handler.close(error));
    reported = true;
  };
  const transport: Transport = {
    remoteAddress: plainAddress(socket.remoteAddress),
    peerName,
    write: (bytes) => open && socket.writable && socket.write(bytes),
    pause: () => void (open && socket.pause()),
    resume: () => void socket.resume(),
    end() {
      if (!open) return;
      open = false;
      linger = setTimeout(() => socket.destroy(), socketTimeouts.linger).unref();
      // Closing with input unread sends a reset, which can make the peer lose our last bytes. So input is discarded.
      socket.resume().end(() => report());
    },
    destroy() {
      open = false;
      // Drops what a paused socket has buffered. It would otherwise stay in memory until the close event.
      while (socket.read() !== null);
      socket.destroy();
      report();
    },
  };
  socket.setNoDelay(true);
  socket.on("data", (bytes: Uint8Array) => open && handler.data(bytes));
  socket.on("drain", () => open && handler.drain());
  socket.on("error", report);
  keepInputAfterReset(socket);
  socket.on("close", () => {
    clearTimeout(linger);
    report();
  });
  const handler = accept(transport);
  return transport;
}

export async function bind(server: NetServer, { host, port }: Address): Promise<Server> {
  await once(server.listen({ host, port, backlog: 4096 }), "listening");
  // A failed accept, as when descriptors run out, affects only that client.
  server.on("error", () => {});
  return { port: (server.address() as AddressInfo).port, close: async () => void server.close() };
}

/** Waits for an outgoing socket's `ready` event. */
export function established(
  socket: Socket,
  ready: "connect" | "secureConnect",
  options: ConnectOptions,
  handler: TransportHandler,
): Promise<Transport> {
  const timer = setTimeout(() => socket.destroy(connectTimeout(options)), options.timeout);
  return new Promise<Transport>((resolve, reject) => {
    socket.on("error", reject).once(ready, () => {
      socket.setKeepAlive(true, options.keepAlive ?? socketTimeouts.keepAlive);
      resolve(adoptSocket(socket, () => handler));
    });
  }).finally(() => clearTimeout(timer));
}

export const nodeTcp: Tcp = {
  listen: (address, accept) =>
    bind(
      createServer((socket) => adoptSocket(socket, accept)),
      address,
    ),
  connect: (options, handler) => established(connect(options.port, options.host), "connect", options, handler),
};
