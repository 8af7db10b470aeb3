import { Buffer } from "node:buffer";
import type { IConnackPacket, IConnectPacket, Packet } from "mqtt-packet";
import { AckList } from "../codec/acks.ts";
import { type Frame, Framer, PUBLISH } from "../codec/framer.ts";
import { decode, encode } from "../codec/packets.ts";
import { protocolError } from "../codec/reasons.ts";
import type { Cancel, Clock, ConnectOptions, Transport, TransportHandler } from "../ports.ts";
import type { Intake } from "../storage/intake.ts";
import type { SourcesContext } from "./options.ts";

const CONNACK_HEADER = 0x20;
/** How long a closing connection waits for the sync that its last acknowledgements need. */
const CLOSING_MS = 3000;
/** How much may be written to a broker that does not read, before the connection is given up. */
const MAX_UNREAD_BYTES = 2 ** 20;

export type SourceVersion = 4 | 5;

/** Why a connection ended. */
export type ConnectionEnd =
  | { readonly by: "gateway" }
  | { readonly by: "silence" }
  | { readonly by: "peer"; readonly error: Error | undefined }
  | { readonly by: "disconnect"; readonly reasonCode: number; readonly reasonString: string | undefined }
  | { readonly by: "fault"; readonly error: unknown };

/** What a connection hands its packets to. Each appends to `acks` what must be sent after the next sync. */
export interface PacketListener {
  readonly queue: Pick<Intake, "hasRoom" | "whenRoom" | "afterSync" | "isBlocked">;
  publish(frame: Frame, acks: AckList): void;
  packet(packet: Packet, acks: AckList): void;
  /** Called after each run of packets. */
  chunkRead(): void;
}

/** One connection to another broker. It reads at the pace of the queue, and sends acknowledgements after a sync. */
export class BrokerConnection implements TransportHandler {
  readonly version: SourceVersion;
  readonly #runtime: SourcesContext["runtime"];
  readonly #clock: Clock;
  readonly #framer: Framer;
  readonly #connack = Promise.withResolvers<IConnackPacket | undefined>();
  readonly #end = Promise.withResolvers<ConnectionEnd>();
  #state: "handshake" | "accepted" | "reading" | "closing" | "ended" = "handshake";
  #transport: Transport | undefined;
  #listener: PacketListener | undefined;
  #cancelTimer: Cancel | undefined;
  /** What `ended` gives after `disconnect`. */
  #closingEnd: ConnectionEnd = { by: "gateway" };
  #syncedAcks: Uint8Array[] = [];
  #isPaused = false;
  #silentPings = 0;
  #unreadBytes = 0;

  constructor({ runtime, settings }: SourcesContext, version: SourceVersion) {
    this.version = version;
    this.#runtime = runtime;
    this.#clock = runtime.clock;
    this.#framer = new Framer(settings.mqtt_max_message_size, "truncate");
  }

  get ended(): Promise<ConnectionEnd> {
    return this.#end.promise;
  }

  /** Throws if the broker cannot be reached. Undefined if the connection ends without a CONNACK. */
  async open(options: ConnectOptions, connect: Omit<IConnectPacket, "cmd">): Promise<IConnackPacket | undefined> {
    if (this.#hasEnded()) return undefined;
    const transport = await this.#runtime.network.connect(options, this);
    this.#transport = transport;
    if (this.#hasEnded()) transport.destroy();
    else this.#cancelTimer = this.#clock.after(options.timeout, () => this.#finish({ by: "silence" }));
    this.send({ cmd: "connect", protocolVersion: this.version, ...connect });
    return await this.#connack.promise;
  }

  /** Reads the packets that follow CONNACK. */
  start(listener: PacketListener, keepAliveMs: number): void {
    if (this.#state !== "accepted") return;
    this.#state = "reading";
    this.#listener = listener;
    this.#pingEvery(keepAliveMs / 2);
    this.#read();
  }

  send(packet: Packet): void {
    this.#write(encode(packet, this.version));
  }

  /** Reads no more. It first acknowledges what it has queued, so that the broker does not send that again. */
  async disconnect(): Promise<void> {
    if (this.#state === "reading") {
      this.#takeLastMessages();
      this.#state = "closing";
      this.#setPaused(true);
      this.#cancelTimer?.();
      this.#cancelTimer = this.#clock.after(CLOSING_MS, () => this.abort());
      this.#listener?.queue.afterSync(() => {
        this.#sendSyncedAcks();
        this.send({ cmd: "disconnect", reasonCode: 0 });
        this.#transport?.end();
      });
    } else if (this.#state !== "closing") this.abort();
    await this.ended;
  }

  abort(): void {
    this.#finish(this.#closingEnd);
  }

  data(bytes: Uint8Array): void {
    if (this.#state === "closing" || this.#state === "ended") return;
    this.#silentPings = 0;
    this.#framer.push(bytes);
    this.#read();
  }

  drain(): void {
    this.#unreadBytes = 0;
  }

  close(error?: Error): void {
    this.#takeLastMessages();
    // A transport that was ended in order is left to finish by itself. Destroying it could lose the last bytes.
    this.#transport = undefined;
    this.#finish(this.#state === "closing" ? this.#closingEnd : { by: "peer", error });
  }

  #hasEnded(): boolean {
    return this.#state === "ended";
  }

  #read(): void {
    const listener = this.#listener;
    const acks = new AckList();
    let fault: ConnectionEnd | undefined;
    try {
      if (this.#state === "handshake") this.#readConnack();
      else if (this.#state === "reading" && listener) this.#readPackets(listener, acks);
    } catch (error) {
      fault = { by: "fault", error };
    }
    if (!acks.isEmpty) {
      const bytes = acks.take();
      listener?.queue.afterSync(() => {
        if (this.#syncedAcks.push(bytes) === 1) queueMicrotask(() => this.#sendSyncedAcks());
      });
    }
    listener?.chunkRead();
    if (fault) this.#failWith(fault);
  }

  /** One write for each sync, since a broker may send each message in a chunk of its own. */
  #sendSyncedAcks(): void {
    if (this.#syncedAcks.length > 0) this.#write(Buffer.concat(this.#syncedAcks.splice(0)));
  }

  /** The good messages before a bad packet are still acknowledged, or the broker would send them for ever. */
  #failWith(fault: ConnectionEnd): void {
    this.#closingEnd = fault;
    this.#framer.clear();
    void this.disconnect();
  }

  #readConnack(): void {
    const { firstByte } = this.#framer;
    if (firstByte !== undefined && firstByte !== CONNACK_HEADER) throw protocolError("its answer is not MQTT");
    const frame = this.#framer.next();
    if (!frame) return;
    // A broker that knows only MQTT 3 refuses an MQTT 5 CONNECT in its own, shorter form.
    const version = frame.end - frame.body === 2 ? 4 : 5;
    this.#connack.resolve(decode(frame.bytes.subarray(frame.start, frame.end), version) as IConnackPacket);
    this.#state = "accepted";
    this.#cancelTimer?.();
  }

  #readPackets(listener: PacketListener, acks: AckList): void {
    const framer = this.#framer;
    while (this.#state === "reading") {
      const isPublish = (framer.firstByte ?? 0) >> 4 === PUBLISH;
      if (isPublish && !listener.queue.hasRoom()) {
        this.#setPaused(true);
        listener.queue.whenRoom(() => this.#read());
        return;
      }
      const frame = framer.next();
      if (!frame) break;
      if (isPublish) listener.publish(frame, acks);
      else this.#handle(decode(frame.bytes.subarray(frame.start, frame.end), this.version), listener, acks);
    }
    this.#setPaused(false);
  }

  #handle(packet: Packet, listener: PacketListener, acks: AckList): void {
    if (packet.cmd === "disconnect") {
      const { reasonCode = 0, properties } = packet;
      this.#finish({ by: "disconnect", reasonCode, reasonString: properties?.reasonString });
    } else listener.packet(packet, acks);
  }

  /** Of the packets that wait for room, the broker will send all again but the messages at QoS 0. */
  #takeLastMessages(): void {
    const listener = this.#listener;
    if (this.#state !== "reading" || !listener || listener.queue.isBlocked()) return;
    try {
      for (let frame = this.#framer.next(); frame; frame = this.#framer.next()) {
        const isQos0Publish = ((frame.bytes[frame.start] ?? 0) & 0xf6) === PUBLISH << 4;
        if (isQos0Publish) listener.publish(frame, new AckList());
      }
    } catch {
      // The connection is ending anyway, and nothing can be read behind a malformed packet.
    }
  }

  /** Pings go out while the connection is paused too. Their answers are not read then, so silence does not count. */
  #pingEvery(milliseconds: number): void {
    this.#cancelTimer = this.#clock.after(milliseconds, () => {
      if (this.#isPaused) this.#silentPings = 0;
      if (++this.#silentPings > 2) return this.#finish({ by: "silence" });
      this.send({ cmd: "pingreq" });
      if (this.#state === "reading") this.#pingEvery(milliseconds);
    });
  }

  #write(bytes: Uint8Array): void {
    if (this.#state === "ended" || !this.#transport) return;
    if (!this.#transport.write(bytes)) this.#unreadBytes += bytes.length;
    if (this.#unreadBytes > MAX_UNREAD_BYTES) this.#finish({ by: "silence" });
  }

  #setPaused(isPaused: boolean): void {
    if (isPaused === this.#isPaused) return;
    this.#isPaused = isPaused;
    if (isPaused) this.#transport?.pause();
    else this.#transport?.resume();
  }

  #finish(end: ConnectionEnd): void {
    if (this.#state === "ended") return;
    this.#state = "ended";
    this.#cancelTimer?.();
    this.#framer.clear();
    this.#transport?.destroy();
    this.#connack.resolve(undefined);
    this.#end.resolve(end);
  }
}
