import type { Runtime } from "../core/ports.ts";
import { systemClock } from "./clock.ts";
import { createCrypto } from "./crypto.ts";
import { createDisk } from "./disk/disk.ts";
import { modules } from "./modules.ts";
import { bunTcp } from "./network/bun-tcp.ts";
import { type ServeHttp, withBoundedBody } from "./network/http.ts";
import { createNetwork } from "./network/network.ts";

const serveHttp: ServeHttp = async ({ host, port }, respond) => {
  const server = Bun.serve({
    hostname: host,
    port,
    development: false,
    reusePort: false,
    fetch: (request, server) =>
      withBoundedBody(request, (whole) => {
        // The idle limit is for slow clients, not for slow answers.
        server.timeout(request, 0);
        return respond(whole);
      }),
  });
  return { port: server.port ?? port, close: async () => void server.stop() };
};

/** Uses Bun's own calls where the `node:` ones would cost memory or time. */
export function bunRuntime(): Runtime {
  return {
    name: `Bun ${Bun.version}`,
    clock: systemClock(),
    network: createNetwork(bunTcp, serveHttp),
    disk: createDisk(Bun.hash.crc32),
    codec: {
      compress: (bytes, level) => Bun.zstdCompressSync(bytes, { level }),
      decompress: (bytes) => Bun.zstdDecompressSync(bytes),
      crc32: (bytes) => Bun.hash.crc32(bytes),
    },
    crypto: createCrypto((bytes) => new Bun.CryptoHasher("sha512").update(bytes).digest()),
    modules,
    collectGarbage: () => void Bun.gc(true),
  };
}
