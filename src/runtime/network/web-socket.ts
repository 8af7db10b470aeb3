import { createServer } from "node:http";
import { type WebSocket, WebSocketServer } from "ws";
import { type Accept, socketTimeouts } from "./sockets.ts";
import { TransportStream } from "./transport-stream.ts";

const NORMAL_CLOSURE = 1000;
const UNSUPPORTED_DATA = 1003;

function adoptWebSocket(socket: WebSocket, stream: TransportStream, accept: Accept): void {
  let open = true;
  let failure: Error | undefined;
  const close = (code: number): void => {
    if (!open) return;
    open = false;
    stream.destroyAfter(socketTimeouts.linger);
    socket.resume();
    socket.close(code);
  };
  socket.on("message", (bytes: Buffer, isBinary) => {
    if (!isBinary) close(UNSUPPORTED_DATA); // [MQTT-6.0.0-1]
    if (open) handler.data(bytes);
  });
  // A client that pings and never reads must not pile up pongs.
  socket.on("ping", (bytes) => stream.writableNeedDrain || socket.pong(bytes));
  socket.on("error", (error) => {
    failure = error;
    stream.destroyAfter(socketTimeouts.linger);
  });
  socket.on("close", () => {
    open = false;
    queueMicrotask(() => handler.close(failure));
  });
  stream.on("drain", () => open && handler.drain());
  const handler = accept({
    remoteAddress: stream.transport.remoteAddress,
    peerName: stream.transport.peerName,
    write(bytes) {
      if (open) socket.send(bytes);
      return open && !stream.writableNeedDrain;
    },
    pause: () => void (open && socket.pause()),
    resume: () => socket.resume(),
    end: () => close(NORMAL_CLOSURE),
    destroy() {
      open = false;
      socket.terminate();
    },
  });
}

/** Returns a function that takes a TCP or TLS stream, does the WebSocket handshake on it, and then calls `accept`. */
export function acceptWebSockets(limits: { readonly maxMessageBytes: number }, accept: Accept): Accept {
  const webSockets = new WebSocketServer({
    noServer: true,
    clientTracking: false,
    autoPong: false,
    maxPayload: limits.maxMessageBytes,
    handleProtocols: (offered) => ["mqtt", "mqttv3.1"].find((name) => offered.has(name)) ?? false,
  });
  const http = createServer((_request, response) => {
    response
      .writeHead(426, { connection: "close", upgrade: "websocket" })
      .end("This port takes MQTT over WebSocket.\n");
  });
  http.on("upgrade", (request, stream: TransportStream, head) =>
    webSockets.handleUpgrade(request, stream, head, (socket) => {
      stream.destroyAfter(undefined);
      adoptWebSocket(socket, stream, accept);
    }),
  );
  return (transport) => {
    const stream = new TransportStream(transport);
    stream.destroyAfter(socketTimeouts.handshake);
    http.emit("connection", stream);
    return stream.handler;
  };
}
