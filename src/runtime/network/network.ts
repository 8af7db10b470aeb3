import type { Listener, ListenOptions, Network } from "../../core/ports.ts";
import type { ServeHttp } from "./http.ts";
import type { Accept, Tcp } from "./sockets.ts";

/** Adds TLS and WebSocket to a runtime's TCP. Their code is loaded only for a gateway that uses them. */
export function createNetwork(tcp: Tcp, serveHttp: ServeHttp): Network {
  async function listen(options: ListenOptions, accept: Accept): Promise<Listener> {
    const { webSocket, tls } = options;
    const acceptStream = webSocket ? (await import("./web-socket.ts")).acceptWebSockets(webSocket, accept) : accept;
    if (tls) return (await import("./tls.ts")).listenTls(options, tls, acceptStream);
    const server = await tcp.listen(options, acceptStream);
    return { ...server, replaceTls: () => Promise.reject(new Error(`port ${server.port} does not use TLS`)) };
  }

  return {
    listen,
    connect: async (options, handler) =>
      options.tls ? (await import("./tls.ts")).connectTls(options, handler) : tcp.connect(options, handler),
    serveHttp,
  };
}
