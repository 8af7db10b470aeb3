import { readFileSync } from "node:fs";
import { generate } from "mqtt-packet";
import { PbfWriter } from "pbf";
import { LOOPBACK } from "../../shared/ports.ts";
import type { Payloads } from "./payloads.ts";
import type { Plan } from "./plan.ts";

/** The size of both CONNACK and PUBACK in MQTT 3.1.1. */
const ACK_BYTES = 4;

/** With an id it has QoS 1. mqtt-packet would take longer to encode a round's packets than the round takes to run. */
function writePublish(output: PbfWriter, asciiTopic: string, id: number | undefined, payload: string | Buffer): void {
  const uint16 = (value: number): string => String.fromCharCode(value >> 8, value & 0xff);
  const header = uint16(asciiTopic.length) + asciiTopic + (id === undefined ? "" : uint16(id));
  const body = header + (typeof payload === "string" ? payload : payload.toString("latin1"));
  output.writeVarint(id === undefined ? 0x30 : 0x32);
  output.writeVarint(body.length);
  output.realloc(body.length);
  output.pos += Buffer.prototype.write.call(output.buf, body, output.pos, "latin1");
}

/** One client. Its packets are encoded beforehand and acks are only counted, so it costs next to nothing to run. */
export class Publisher {
  readonly count: number;
  sent = 0;
  acked = 0;
  /** For each message, its send time until the ack turns that into its latency. */
  readonly times: Float64Array;
  onAck: (count: number) => void = () => {};

  readonly #plan: Plan;
  readonly #index: number;
  readonly #packets: Uint8Array;
  /** Where each packet starts, and where the last ends. */
  readonly #offsets: number[] = [0];
  #socket: Bun.Socket | undefined;
  #written = 0;
  #received = 0;

  constructor(plan: Plan, index: number, payloads: Payloads) {
    this.#plan = plan;
    this.#index = index;
    const output = new PbfWriter();
    for (let n = index; n < plan.messages; n += plan.clients) {
      const id = plan.qos === 0 ? undefined : ((this.#offsets.length - 1) % 0xffff) + 1;
      writePublish(output, payloads.topic(n), id, payloads.payload(n + (plan.after ?? 0)));
      this.#offsets.push(output.pos);
    }
    this.#packets = output.finish();
    this.count = this.#offsets.length - 1;
    this.times = new Float64Array(this.count);
  }

  async connect(): Promise<void> {
    const { port, ca, location } = this.#plan;
    const clientId = `${location.name}-${this.#index}`;
    const connected = Promise.withResolvers<void>();
    this.#socket = await Bun.connect({
      hostname: LOOPBACK,
      port,
      tls: ca ? { ca: readFileSync(ca), serverName: "localhost" } : undefined,
      socket: {
        // With TLS, this comes after the handshake.
        open(socket) {
          const login = { username: "root", password: Buffer.from("root") };
          socket.setNoDelay(true);
          socket.write(generate({ cmd: "connect", clientId, ...login, keepalive: 0, clean: true }));
        },
        data: (_, bytes) => {
          if (this.#received === 0 && bytes[3] !== 0) connected.reject(new Error(`${clientId} was refused`));
          else connected.resolve();
          this.#received += bytes.length;
          this.#recordAcks(Math.floor(this.#received / ACK_BYTES) - 1);
        },
        drain: () => this.#flush(),
        close: () => {
          console.error(`The broker dropped ${clientId}`);
          process.exit(1);
        },
      },
    });
    await connected.promise;
  }

  /** Sends up to this many more messages, in one write. */
  send(count: number): void {
    const from = this.sent;
    this.sent = Math.min(this.count, from + count);
    this.times.fill(performance.now(), from, this.sent);
    this.#flush();
  }

  #flush(): void {
    const end = this.#offsets[this.sent] ?? 0;
    if (!this.#socket || this.#written === end) return;
    this.#written += Math.max(0, this.#socket.write(this.#packets.subarray(this.#written, end)));
    if (this.#plan.qos === 0 && this.#written === end) this.#recordAcks(this.sent);
  }

  #recordAcks(total: number): void {
    const count = total - this.acked;
    if (count <= 0) return;
    const now = performance.now();
    for (; this.acked < total; this.acked++) this.times[this.acked] = now - (this.times[this.acked] ?? 0);
    this.onAck(count);
  }
}
