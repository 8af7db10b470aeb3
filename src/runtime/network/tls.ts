import { createPrivateKey, X509Certificate } from "node:crypto";
import { isIP } from "node:net";
import { connect, createServer, type SecureContextOptions, type TLSSocket } from "node:tls";
import type { Address, ConnectOptions, Listener, ServerTls, Transport, TransportHandler } from "../../core/ports.ts";
import { adoptSocket, bind, established } from "./node-tcp.ts";
import { type Accept, socketTimeouts } from "./sockets.ts";

function parsed<T>(what: string, parse: () => T): T {
  try {
    return parse();
  } catch (cause) {
    throw Object.assign(new Error(what, { cause }), { code: "ERR_TLS_MATERIAL" });
  }
}

/** The runtimes differ in what they check up front, and unusable files would make each handshake fail with no message. */
function checked({ cert, key, clientCa }: ServerTls): SecureContextOptions {
  checkKeyPair(cert, key);
  if (clientCa !== undefined) parsed("the client CA is not a PEM certificate", () => new X509Certificate(clientCa));
  return { cert, key, ca: clientCa, minVersion: "TLSv1.2" };
}

function checkKeyPair(cert: string, key: string): void {
  const certificate = parsed("the certificate is not in PEM form", () => new X509Certificate(cert));
  const privateKey = parsed("the private key is not in PEM form, or has a passphrase", () => createPrivateKey(key));
  parsed("the private key does not belong to the certificate", () => {
    if (!certificate.checkPrivateKey(privateKey)) throw new Error("key mismatch");
  });
}

function commonName(socket: TLSSocket): string | undefined {
  return socket.authorized ? [socket.getPeerCertificate().subject?.CN].flat()[0] : undefined;
}

interface ReadHandle {
  readStart(): number;
  readStop(): number;
  readonly _nativeTcpHandle?: ReadHandle;
}

/** A paused TLS socket of Deno's goes on reading into memory without limit, unless the TCP beneath it stops too. */
export function withBackPressure(socket: TLSSocket): TLSSocket {
  const tls = (socket as { _handle?: ReadHandle })._handle;
  const tcp = tls?._nativeTcpHandle;
  if (!tls || !tcp) return socket;
  for (const method of ["readStart", "readStop"] as const) {
    const original = tls[method].bind(tls);
    tls[method] = () => {
      tcp[method]();
      return original();
    };
  }
  return socket;
}

export async function listenTls(address: Address, tls: ServerTls, accept: Accept): Promise<Listener> {
  const mutual = tls.clientCa !== undefined;
  const server = createServer(
    { ...checked(tls), requestCert: mutual, rejectUnauthorized: mutual, handshakeTimeout: socketTimeouts.handshake },
    (socket) => adoptSocket(withBackPressure(socket), accept, mutual ? commonName(socket) : undefined),
  );
  server.on("tlsClientError", (_error, socket) => socket.destroy());
  return {
    ...(await bind(server, address)),
    async replaceTls(next) {
      if (mutual !== (next.clientCa !== undefined))
        throw new Error("client certificates can be turned on or off only by a restart");
      server.setSecureContext(checked(next));
    },
  };
}

export function connectTls(options: ConnectOptions, handler: TransportHandler): Promise<Transport> {
  const { host, port, tls: { ca, cert, key } = {} } = options;
  if (cert !== undefined || key !== undefined) checkKeyPair(cert ?? "", key ?? "");
  const socket = connect({
    host,
    port,
    ca,
    cert,
    key,
    servername: isIP(host) ? undefined : host,
    rejectUnauthorized: true,
  });
  socket.once("secureConnect", () => withBackPressure(socket));
  return established(socket, "secureConnect", options, handler);
}
