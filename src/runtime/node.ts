import { createHash } from "node:crypto";
import process from "node:process";
import { constants, crc32, zstdCompressSync, zstdDecompressSync } from "node:zlib";
import type { Runtime } from "../core/ports.ts";
import { systemClock } from "./clock.ts";
import { createCrypto } from "./crypto.ts";
import { createDisk } from "./disk/disk.ts";
import { modules } from "./modules.ts";
import { createNetwork } from "./network/network.ts";
import { serveNodeHttp } from "./network/node-http.ts";
import { nodeTcp } from "./network/node-tcp.ts";

/** The ports on the `node:` modules. Deno has those too, and passes its own name and HTTP server. */
export function nodeRuntime(name = `Node.js ${process.versions.node}`, serveHttp = serveNodeHttp): Runtime {
  return {
    name,
    clock: systemClock(),
    network: createNetwork(nodeTcp, serveHttp),
    disk: createDisk(crc32),
    codec: {
      compress: (bytes, level) => zstdCompressSync(bytes, { params: { [constants.ZSTD_c_compressionLevel]: level } }),
      decompress: (bytes) => zstdDecompressSync(bytes),
      crc32: (bytes) => crc32(bytes),
    },
    crypto: createCrypto((bytes) => createHash("sha512").update(bytes).digest()),
    modules,
  };
}
