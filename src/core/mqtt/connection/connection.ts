import type { Packet } from "mqtt-packet";
import { encodeWithin, type MqttVersion } from "../../codec/packets.ts";
import { PacketError, RETURN_CODES, Reason } from "../../codec/reasons.ts";
import type { Transport, TransportHandler } from "../../ports.ts";
import { errorText } from "../../util/errors.ts";
import type { BrokerContext } from "../context.ts";
import type { ClientInfo } from "../contract.ts";
import { NEVER } from "../deadlines.ts";
import { handleConnect, readConnect } from "../handlers/connect.ts";
import { ClientRefusal, type CloseReason } from "../refusals.ts";
import type { ConnectionHandle, ConnectRequest, MqttClient } from "./client.ts";
import { ConnectionInput, type StopReason } from "./input.ts";
import { ConnectionOutput } from "./output.ts";

/** How long a closing connection waits for the sync that its last acknowledgements need. */
const CLOSING_MS = 3000;
/** How often a paused connection checks whether the queue has become blocked. */
const RECHECK_MS = 1000;
/** After this much silence, the broker assumes that no more data is on its way. */
const QUIET_MS = 200;
/** A reason string can quote a topic, which can be as long as a whole MQTT string. */
const MAX_REASON_LENGTH = 200;
const SHORTEST_CONNACK_BYTES = 5;
/** If a client has this much unread while the queue has no room, it must wait before more of it is read. */
const LARGE_INPUT_BYTES = 32 * 1024;

/** The set of all connections, as one of them sees it. */
interface ConnectionOwner {
  /** Calls `advance` when the queue has room. */
  waitForRoom(connection: ClientConnection): void;
  /** Calls `readMore` when no connection with a large input waits for room. */
  waitToReadMore(connection: ClientConnection): void;
  remove(connection: ClientConnection): void;
}

/** One client's transport: when it is read, when it times out, and how it ends. */
export class ClientConnection implements TransportHandler, ConnectionHandle {
  readonly transport: Transport;
  readonly kind: ClientInfo["transport"];
  readonly output: ConnectionOutput;
  readonly #context: BrokerContext;
  readonly #owner: ConnectionOwner;
  readonly #input: ConnectionInput;
  version: MqttVersion = 4;
  request: ConnectRequest | undefined;
  client: MqttClient | undefined;
  /** Its unread bytes when it began to wait for room, if they were many. Zero once it may read more. */
  largeInputBytes = 0;
  #state: "ready" | "waiting" | "ended" = "ready";
  #isPaused = false;
  #peerHasGone = false;
  /** When it opened, was last heard after CONNECT, or ended. */
  #since: number;

  constructor(context: BrokerContext, owner: ConnectionOwner, transport: Transport, kind: ClientInfo["transport"]) {
    this.#context = context;
    this.#owner = owner;
    this.transport = transport;
    this.kind = kind;
    this.output = new ConnectionOutput(context, transport);
    this.#input = new ConnectionInput(context);
    this.#since = context.clock.monotonic();
    context.timer.wakeAt(this.#deadline());
  }

  get isReady(): boolean {
    return this.#state === "ready";
  }

  get hasEnded(): boolean {
    return this.#state === "ended";
  }

  get mayHaveMore(): boolean {
    const { clock, intake } = this.#context;
    return (this.#isPaused || clock.monotonic() < this.#since + QUIET_MS) && !intake.isBlocked();
  }

  data(bytes: Uint8Array): void {
    if (this.hasEnded) return;
    if (this.client) this.#since = this.#context.clock.monotonic();
    this.#input.framer.push(bytes);
    this.advance();
  }

  drain(): void {
    this.output.drained();
    this.client?.session.outbox.send();
    this.advance();
  }

  /** What the peer sent before it went is still handled. */
  close(): void {
    this.#peerHasGone = true;
    if (this.hasEnded) this.#owner.remove(this);
    else this.advance();
  }

  /** Handles the packets that have arrived, and pauses the transport if one of them must wait. */
  advance(isFinalRead = false): void {
    if (!this.isReady) return;
    const stop = this.#read(isFinalRead || (this.#peerHasGone && this.#context.intake.isBlocked()));
    if (this.hasEnded) return;
    const { output } = this;
    output.sendAcksAfterSync();
    if (stop === "input" && this.#peerHasGone) this.end();
    const hasMemory = this.#context.partialPackets.update(this, this.#input.framer, this.client !== undefined);
    if (this.hasEnded) return;
    this.#noteLargeInput(stop);
    const hasOutputWaiting = output.hasTooMuchUnread || output.hasTooManyPendingAcks;
    this.#setPaused(stop !== "input" || !hasMemory || hasOutputWaiting || this.largeInputBytes > 0);
    if (stop === "room" || this.#input.hasWaitingPublishes) this.#owner.waitForRoom(this);
    else if (this.largeInputBytes > 0) this.#owner.waitToReadMore(this);
  }

  readMore(): void {
    this.largeInputBytes = 0;
    this.advance();
  }

  waitFor(work: Promise<void>): void {
    this.#state = "waiting";
    work.then(
      () => {
        if (this.hasEnded) return;
        this.#state = "ready";
        this.#since = this.#context.clock.monotonic();
        this.#context.timer.wakeAt(this.#deadline());
        this.advance();
      },
      (error: unknown) => this.fail(error),
    );
  }

  endGracefully(reason: CloseReason): void {
    if (this.client) this.#state = "ready";
    this.advance(true);
    this.end(reason);
  }

  fail(error: unknown): void {
    if (this.hasEnded) return;
    const peer = `${this.request?.clientId ?? "a client"} at ${this.transport.remoteAddress}`;
    if (error instanceof ClientRefusal || error instanceof PacketError) {
      const { refusals } = this.#context;
      refusals.note(error.kind, `${this.client ? "Disconnected" : "Refused"} ${peer}: ${error.message}`);
      // A connection that never sends CONNECT is usually a port scan or a health check.
      if (!this.client && error.kind !== "connect_timeout") {
        const { clientId = "", username = "" } = this.request ?? {};
        refusals.noteLogin({ clientId, username, address: this.transport.remoteAddress }, error.kind, error.message);
      }
      this.end(error);
    } else {
      this.#context.log.repeated("error", "mqtt fault", `Disconnected ${peer} after a fault: ${errorText(error)}`);
      this.end({ reasonCode: Reason.unspecifiedError, message: "internal error" });
    }
  }

  end(reason?: CloseReason): void {
    if (this.hasEnded) return;
    const { client } = this;
    this.#state = "ended";
    this.#since = this.#context.clock.monotonic();
    this.client = undefined;
    this.#input.discard();
    this.#context.partialPackets.remove(this);
    this.#setPaused(true);
    // An orderly close reads all that the peer still sends, which a gateway that is short of memory should not do.
    const isAbrupt = reason instanceof ClientRefusal && reason.kind === "partial_packets_size";
    this.output.end(reason && closingPacket(this, client, reason), isAbrupt);
    if (client) this.#context.sessions.leave(client.session, client.will);
    if (this.#peerHasGone) this.#owner.remove(this);
    else this.#context.timer.wakeAt(this.#deadline());
  }

  checkDeadlines(now: number): number {
    if (this.#isPaused) this.advance();
    if (this.#isPaused && !this.hasEnded && !this.output.hasTooMuchUnread) {
      this.#context.partialPackets.restartDeadline(this, now);
      this.#keepPausedClientAlive(now);
      return now + RECHECK_MS;
    }
    if (now < this.#deadline()) return this.#deadline();
    if (this.hasEnded) {
      this.transport.destroy();
    } else if (this.client) {
      const text = `silent for 1.5 times its keep-alive of ${this.client.keepAlive / 1000} s`;
      this.fail(new ClientRefusal("keep_alive", Reason.keepAliveTimeout, text)); // [MQTT-3.1.2-22]
    } else {
      this.fail(
        new ClientRefusal("connect_timeout", Reason.protocolError, "no CONNECT within gateway_connect_timeout"),
      );
    }
    return NEVER;
  }

  /**
   * While the transport is paused, the client's pings are not read, and it would give up on the broker.
   * So the broker sends PINGRESP without being asked. The write also detects a peer that has gone.
   */
  #keepPausedClientAlive(now: number): void {
    if (!this.client?.keepAlive || now < this.#since + this.client.keepAlive / 2) return;
    this.#since = now;
    this.client.send({ cmd: "pingresp" });
  }

  #read(isFinalRead: boolean): StopReason {
    try {
      if (this.client) return this.#input.read(this.client, isFinalRead);
      const packet = readConnect(this, this.#input.framer);
      if (!packet) return "input";
      this.waitFor(handleConnect(this.#context, this, packet));
    } catch (error) {
      this.fail(error);
    }
    return "connection";
  }

  /** A blocked queue may stay so for hours, and pings must be read meanwhile. */
  #noteLargeInput(stop: StopReason): void {
    const { unreadBytes } = this.#input.framer;
    if (stop === "room" && unreadBytes >= LARGE_INPUT_BYTES) this.largeInputBytes ||= unreadBytes;
    if (this.largeInputBytes > 0 && this.#context.intake.isBlocked()) this.largeInputBytes = 0;
  }

  #setPaused(isPaused: boolean): void {
    if (isPaused === this.#isPaused) return;
    const now = this.#context.clock.monotonic();
    this.#isPaused = isPaused;
    this.#since = now;
    this.#context.partialPackets.restartDeadline(this, now);
    if (isPaused) this.transport.pause();
    else this.transport.resume();
    this.#context.timer.wakeAt(isPaused ? now + RECHECK_MS : this.#deadline());
  }

  #deadline(): number {
    if (this.hasEnded) return this.#since + CLOSING_MS;
    if (!this.client) return this.#since + this.#context.settings.gateway_connect_timeout;
    return this.#since + (this.client.keepAlive * 1.5 || NEVER);
  }
}

/** The packet that tells a peer why its connection ends, if its version has one. */
function closingPacket(
  { version, request }: ConnectionHandle,
  client: MqttClient | undefined,
  { reasonCode, message }: CloseReason,
): Uint8Array | undefined {
  const reasonString = message.slice(0, MAX_REASON_LENGTH).replace(/\p{Cc}/gu, "?");
  const returnCode = RETURN_CODES[reasonCode];
  if (version !== 5 && (client || returnCode === undefined)) return undefined;
  const packet: Packet = client
    ? { cmd: "disconnect", reasonCode }
    : { cmd: "connack", sessionPresent: false, reasonCode, returnCode };
  // If CONNECT could not be read, the client's limit is not known, so it gets the shortest packet.
  return encodeWithin(request?.maxPacketBytes ?? SHORTEST_CONNACK_BYTES, version, packet, reasonString);
}
