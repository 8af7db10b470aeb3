import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import { pipeline } from "node:stream/promises";
import { type ServeHttp, withBoundedBody } from "./http.ts";
import { bind } from "./node-tcp.ts";

/** Throws if the method, the host or the path is not valid. */
function toRequest(incoming: IncomingMessage, signal: AbortSignal): Request {
  const { method = "GET", url, headers, headersDistinct } = incoming;
  const hasBody = method !== "GET" && method !== "HEAD";
  const options = {
    method,
    signal,
    headers: Object.entries(headersDistinct).map(([name, values]): [string, string] => [
      name,
      values?.join(", ") ?? "",
    ]),
    // A body that is too large is not read to its end, and the connection must stay open for the answer.
    body: hasBody ? incoming.iterator({ destroyOnReturn: false }) : null,
    duplex: "half",
  };
  return new Request(`http://${headers.host ?? "localhost"}${url}`, options as RequestInit);
}

export const serveNodeHttp: ServeHttp = (address, respond) => {
  async function answer(incoming: IncomingMessage, outgoing: ServerResponse): Promise<void> {
    const closed = new AbortController();
    outgoing.once("close", () => closed.abort());
    const { status, headers, body } = await withBoundedBody(toRequest(incoming, closed.signal), respond);
    if (!incoming.complete) outgoing.setHeader("connection", "close");
    outgoing.writeHead(status, Object.fromEntries(headers));
    if (body) await pipeline(body, outgoing);
    else outgoing.end();
  }

  const server = createServer((incoming, outgoing) => {
    answer(incoming, outgoing).catch(() => (outgoing.headersSent ? outgoing.destroy() : outgoing.writeHead(400).end()));
  });
  return bind(server, address);
};
