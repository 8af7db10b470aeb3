import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import net from "node:net";
import tls from "node:tls";
import { WebSocket, WebSocketServer } from "ws";
import { withBackPressure } from "../../../src/runtime/network/tls.ts";
import { certificates } from "./certificates.ts";
import { recorder, until } from "./support.ts";

export const host = "127.0.0.1";

/** The far end of a link. */
function streamPeer(socket) {
  const seen = recorder();
  socket
    .on("data", seen.data)
    .on("close", seen.close)
    .on("error", () => {});
  return {
    seen,
    write: (bytes) => socket.write(bytes),
    unsent: () => socket.writableLength,
    pause: () => socket.pause(),
    resume: () => socket.resume(),
    end: () => socket.end(),
    destroy: () => socket.destroy(),
  };
}

async function webSocketPeer(socket) {
  const seen = recorder();
  socket
    .on("message", seen.data)
    .on("close", seen.close)
    .on("error", () => {});
  if (socket.readyState !== WebSocket.OPEN) await once(socket, "open");
  if (socket._socket) withBackPressure(socket._socket);
  return {
    seen,
    protocol: socket.protocol,
    write: (bytes) => socket.send(bytes),
    unsent: () => socket.bufferedAmount,
    pause: () => socket.pause(),
    resume: () => socket.resume(),
    end: () => socket.close(),
    destroy: () => socket.terminate(),
  };
}

export async function dial(port, { secure, webSocket }, identity = {}) {
  const options = { ca: certificates.ca, ...identity };
  const url = `${secure ? "wss" : "ws"}://${host}:${port}/mqtt`;
  if (webSocket) return webSocketPeer(new WebSocket(url, "mqtt", secure ? options : {}));
  const socket = secure ? tls.connect({ host, port, ...options }) : net.connect(port, host);
  const peer = streamPeer(socket);
  await once(socket, secure ? "secureConnect" : "connect");
  withBackPressure(socket);
  return peer;
}

/** A listener, with the connections that it has accepted. */
export async function listen({ runtime, defer }, { secure, webSocket }, { clientCa, onAccept } = {}) {
  const accepted = [];
  const options = {
    host,
    port: 0,
    tls: secure ? { ...certificates.server, clientCa } : undefined,
    webSocket,
  };
  const listener = await runtime.network.listen(options, (transport) => {
    const seen = recorder();
    accepted.push({ transport, seen });
    onAccept?.(transport);
    return seen;
  });
  defer(() => listener.close());
  defer(() => accepted.map(({ transport }) => transport.destroy()));
  return { listener, accepted };
}

async function incoming(test, kind) {
  const { listener, accepted } = await listen(test, kind);
  const peer = await dial(listener.port, kind);
  test.defer(peer.destroy);
  await until("the connection is accepted", () => accepted.length === 1);
  return { ...accepted[0], peer, listener };
}

/** A server that does not use the adapter, with the connections that it has accepted. */
export async function foreignServer({ defer }, identity) {
  const peers = [];
  const keep = (socket) => peers.push(streamPeer(withBackPressure(socket)));
  const server = identity ? tls.createServer(identity, keep) : net.createServer(keep);
  await once(server.listen(0, host), "listening");
  defer(() => void server.close());
  defer(() => peers.map((peer) => peer.destroy()));
  return { port: server.address().port, peers };
}

/** Like `foreignServer`, for WebSockets on the path /mqtt. */
export async function foreignWebSocketServer({ defer }, identity) {
  const peers = [];
  const server = identity ? https.createServer(identity) : http.createServer();
  new WebSocketServer({ server, path: "/mqtt" }).on("connection", async (socket) =>
    peers.push(await webSocketPeer(socket)),
  );
  await once(server.listen(0, host), "listening");
  defer(() => void server.close());
  defer(() => peers.map((peer) => peer.destroy()));
  return { port: server.address().port, peers };
}

async function outgoing(test, { secure, webSocket }) {
  const { port, peers } = await (webSocket ? foreignWebSocketServer : foreignServer)(
    test,
    secure && certificates.server,
  );
  const seen = recorder();
  const options = {
    host,
    port,
    timeout: 15_000,
    tls: secure ? { ca: certificates.ca } : undefined,
    webSocket: webSocket && { path: "/mqtt" },
  };
  const transport = await test.runtime.network.connect(options, seen);
  test.defer(() => transport.destroy());
  await until("the connection is accepted", () => peers.length === 1);
  return { transport, seen, peer: peers[0] };
}

export const KINDS = {
  TCP: {},
  TLS: { secure: true },
  WebSocket: { webSocket: true },
  "secure WebSocket": { secure: true, webSocket: true },
};

/** Every way to get a Transport. Each gives it with what its handler has seen, and its peer. */
export const LINKS = {
  ...Object.fromEntries(Object.entries(KINDS).map(([name, kind]) => [name, (test) => incoming(test, kind)])),
  ...Object.fromEntries(
    Object.entries(KINDS).map(([name, kind]) => [`outgoing ${name}`, (test) => outgoing(test, kind)]),
  ),
};
