import type { Network } from "../../core/ports.ts";

export type ServeHttp = Network["serveHttp"];

/** Room for the largest message by default, even when it is escaped as JSON. */
export const MAX_BODY_BYTES = 8 * 2 ** 20;

async function readBody(body: ReadableStream<Uint8Array>): Promise<Uint8Array<ArrayBuffer> | undefined> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of body) {
    size += chunk.length;
    if (size > MAX_BODY_BYTES) return undefined;
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** Calls `respond` once the whole body has arrived. If that throws, the client gets a 500 without details. */
export async function withBoundedBody(
  request: Request,
  respond: (request: Request) => Promise<Response>,
): Promise<Response> {
  try {
    const { url, method, headers, body: stream } = request;
    if (!stream || method === "GET" || method === "HEAD") return await respond(request);
    const body = Number(headers.get("content-length")) > MAX_BODY_BYTES ? undefined : await readBody(stream);
    if (body) return await respond(new Request(url, { method, headers, body }));
    return new Response(`The request is larger than ${MAX_BODY_BYTES} bytes.\n`, { status: 413 });
  } catch {
    return new Response("The request could not be answered.\n", { status: 500 });
  }
}
