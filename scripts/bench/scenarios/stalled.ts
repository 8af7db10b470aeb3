/** Clients that stop in the middle of a large packet, beside a device that behaves. */
import { once } from "node:events";
import { readFileSync } from "node:fs";
import net from "node:net";
import tls from "node:tls";
import { generate } from "mqtt-packet";
import { createAuthority } from "../../shared/certificates.ts";
import { freePort, LOOPBACK } from "../../shared/ports.ts";
import type { Bench } from "../bench.ts";
import { type Figure, figure } from "../figure.ts";
import { peakMemory } from "../meter.ts";

const PUBLISHERS = 1000;
const CONNECTS = 1500;
const SLOW_PIECES = 20;
const SLOW_PIECE_MS = 250;
const PORT_KEYS = {
  TCP: "mqtt_port",
  TLS: "gateway_tls_port",
  WebSocket: "gateway_ws_port",
  "secure WebSocket": "gateway_wss_port",
};
const UPGRADE = "GET / HTTP/1.1\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: a2V5\r\n\r\n";
/** Starts a binary WebSocket message of 4 GiB, with a mask of zeros. All that a client sends is part of it. */
const FRAME_HEADER = Buffer.from("82ff000000010000000000000000", "hex");

type TransportName = keyof typeof PORT_KEYS;

const publish = (payload: Buffer): Buffer =>
  generate({ cmd: "publish", topic: "stalled", payload, qos: 1, messageId: 1, dup: false, retain: false });

/** Rejects if the gateway closes the connection first. */
function nextReply(socket: net.Socket): Promise<void> {
  return new Promise((resolve, reject) => {
    const closed = (): void => reject(new Error("The gateway closed a connection that it should serve"));
    socket.once("close", closed).once("data", () => resolve(void socket.off("close", closed)));
  });
}

async function measure(bench: Bench, name: TransportName, stallsIn: "PUBLISH" | "CONNECT"): Promise<Figure[]> {
  const port = freePort();
  const authority = await createAuthority("Benchmark");
  const { cert, key } = await authority.issue("localhost");
  const ca = readFileSync(authority.cert);
  const settings = {
    [PORT_KEYS[name]]: port,
    gateway_tls_cert: cert,
    gateway_tls_key: key,
    mqtt_payload_formatter: "none",
  };
  await using gateway = await bench.startGateway({ settings });
  using sockets = new DisposableStack();

  async function open(): Promise<net.Socket> {
    const isSecure = name === "TLS" || name === "secure WebSocket";
    const socket = isSecure ? tls.connect({ host: LOOPBACK, port, ca }) : net.connect(port, LOOPBACK);
    sockets.defer(() => socket.destroy());
    await once(socket.on("error", () => {}).resume(), isSecure ? "secureConnect" : "connect");
    if (name.endsWith("WebSocket")) {
      socket.write(UPGRADE);
      await nextReply(socket);
      socket.write(FRAME_HEADER);
    }
    return socket.setNoDelay();
  }

  async function logIn(clientId: string): Promise<net.Socket> {
    const socket = await open();
    socket.write(generate({ cmd: "connect", clientId, username: "root", password: Buffer.from("root"), keepalive: 0 }));
    await nextReply(socket);
    return socket;
  }

  const large = publish(Buffer.alloc(2 ** 20 - 100));
  const largeConnect = Buffer.concat([Buffer.of(0x10, 0x80, 0x80, 0x10), Buffer.alloc(256 * 1024)]);
  const [count, packet] = stallsIn === "PUBLISH" ? [PUBLISHERS, large] : [CONNECTS, largeConnect];
  const stalled: net.Socket[] = [];
  for (let index = 0; index < count; index++)
    stalled.push(await (stallsIn === "PUBLISH" ? logIn(`s${index}`) : open()));
  for (const socket of stalled) socket.write(packet.subarray(0, -1));
  await Bun.sleep(2000);

  const [sensor, camera] = [await logIn("sensor"), await logIn("camera")];
  const uploadStart = performance.now();
  const uploaded = nextReply(camera).then(() => performance.now() - uploadStart);
  const ackTimes: number[] = [];
  const pieceBytes = Math.ceil(large.length / SLOW_PIECES);
  for (let at = 0; at < large.length; at += pieceBytes) {
    camera.write(large.subarray(at, at + pieceBytes));
    const start = performance.now();
    sensor.write(publish(Buffer.from("21.5")));
    await nextReply(sensor);
    ackTimes.push(performance.now() - start);
    await Promise.race([uploaded, Bun.sleep(SLOW_PIECE_MS)]);
  }
  const title = `${count.toLocaleString("en-US")} clients stalled in a ${stallsIn}, ${name}`;
  return [
    figure(`${title}: a 5 s upload of 1 MiB took`, "s", (await uploaded) / 1000),
    figure(`${title}: a small message's ack`, "ms", ackTimes),
    figure(`${title}: peak memory`, "MB", peakMemory(gateway.pid), { atMost: 160 }),
  ];
}

export async function stalled(bench: Bench): Promise<Figure[]> {
  const figures: Figure[] = [];
  for (const name of Object.keys(PORT_KEYS) as TransportName[]) {
    figures.push(...(await measure(bench, name, "PUBLISH")), ...(await measure(bench, name, "CONNECT")));
  }
  return figures;
}
