import type {
  ConnectOptions,
  Listener,
  ListenOptions,
  Network,
  Transport,
  TransportHandler,
} from "../../core/ports.ts";
import type { ServeHttp } from "./http.ts";
import type { Accept, Tcp } from "./sockets.ts";

/** Adds TLS and WebSocket to a runtime's TCP. Their code is loaded only for a gateway that uses them. */
export function createNetwork(tcp: Tcp, serveHttp: ServeHttp): Network {
  async function listen(options: ListenOptions, accept: Accept): Promise<Listener> {
    const { webSocket, tls } = options;
    const acceptStream = webSocket ? (await import("./web-socket.ts")).acceptWebSockets(accept) : accept;
    if (tls) return (await import("./tls.ts")).listenTls(options, tls, acceptStream);
    const server = await tcp.listen(options, acceptStream);
    return { ...server, replaceTls: () => Promise.reject(new Error(`port ${server.port} does not use TLS`)) };
  }

  async function connect(options: ConnectOptions, handler: TransportHandler): Promise<Transport> {
    const connectStream = async (streamHandler: TransportHandler): Promise<Transport> =>
      options.tls ? (await import("./tls.ts")).connectTls(options, streamHandler) : tcp.connect(options, streamHandler);
    if (!options.webSocket) return connectStream(handler);
    return (await import("./web-socket.ts")).connectWebSocket(options, handler, connectStream);
  }

  return { listen, connect, serveHttp };
}
