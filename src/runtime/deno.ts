import type { Runtime } from "../core/ports.ts";
import { type ServeHttp, withBoundedBody } from "./network/http.ts";
import { nodeRuntime } from "./node.ts";

const serveHttp: ServeHttp = async ({ host, port }, respond) => {
  const server = Deno.serve({ hostname: host, port, onListen() {} }, (request) => withBoundedBody(request, respond));
  return { port: server.addr.port, close: () => server.shutdown() };
};

export function denoRuntime(): Runtime {
  return nodeRuntime(`Deno ${Deno.version.deno}`, serveHttp);
}
