import { encode, type MqttVersion } from "../../codec/packets.ts";
import { PacketError, RETURN_CODES, Reason } from "../../codec/reasons.ts";
import type { Transport, TransportHandler } from "../../ports.ts";
import { errorText } from "../../util/errors.ts";
import type { BrokerContext } from "../context.ts";
import type { ClientInfo } from "../contract.ts";
import { NEVER } from "../deadlines.ts";
import { handleConnect, readConnect } from "../handlers/connect.ts";
import { ClientRefusal, type CloseReason } from "../refusals.ts";
import type { ConnectionHandle, MqttClient } from "./client.ts";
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

/** The set of all connections, as one of them sees it. */
interface ConnectionOwner {
  /** How many connections it has accepted. */
  readonly total: number;
  /** Calls `advance` when the queue has room. */
  waitForRoom(connection: ClientConnection): void;
  remove(connection: ClientConnection): void;
}

/** One client's transport: when it is read, when it times out, and how it ends. */
export class ClientConnection implements TransportHandler, ConnectionHandle {
  readonly transport: Transport;
  readonly kind: ClientInfo["transport"];
  readonly serial: number;
  readonly output: ConnectionOutput;
  readonly #context: BrokerContext;
  readonly #owner: ConnectionOwner;
  readonly #input: ConnectionInput;
  version: MqttVersion = 4;
  clientId: string | undefined;
  client: MqttClient | undefined;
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
    this.serial = owner.total;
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
    this.output.sendAcksAfterSync();
    if (stop === "input" && this.#peerHasGone) this.end();
    else this.#setPaused(stop !== "input" || this.output.hasTooMuchUnread || this.output.hasTooManyPendingAcks);
    if (!this.hasEnded && (stop === "room" || this.#input.hasWaitingPublishes)) this.#owner.waitForRoom(this);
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
    const peer = `${this.clientId ?? "a client"} at ${this.transport.remoteAddress}`;
    if (error instanceof ClientRefusal || error instanceof PacketError) {
      this.#context.refusals.note(error.kind, `${this.client ? "Disconnected" : "Refused"} ${peer}: ${error.message}`);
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
    this.#setPaused(true);
    this.output.end(reason && closingPacket(this.version, client, reason));
    if (client) this.#context.sessions.leave(client.session, client.will);
    if (this.#peerHasGone) this.#owner.remove(this);
    else this.#context.timer.wakeAt(this.#deadline());
  }

  checkDeadlines(now: number): number {
    if (this.#isPaused) this.advance();
    if (this.#isPaused && !this.hasEnded && !this.output.hasTooMuchUnread) {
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
      const packet = readConnect(this.#input.framer);
      if (!packet) return "input";
      this.waitFor(handleConnect(this.#context, this, packet));
    } catch (error) {
      this.fail(error);
    }
    return "connection";
  }

  #setPaused(isPaused: boolean): void {
    if (isPaused === this.#isPaused) return;
    const now = this.#context.clock.monotonic();
    this.#isPaused = isPaused;
    this.#since = now;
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
  version: MqttVersion,
  client: MqttClient | undefined,
  reason: CloseReason,
): Uint8Array | undefined {
  const { reasonCode } = reason;
  const reasonString = reason.message.slice(0, MAX_REASON_LENGTH).replace(/\p{Cc}/gu, "?");
  if (client)
    return version === 5 ? client.encodeWithReason({ cmd: "disconnect", reasonCode }, reasonString) : undefined;
  const returnCode = RETURN_CODES[reasonCode];
  if (version !== 5 && returnCode === undefined) return undefined;
  return encode(
    { cmd: "connack", sessionPresent: false, reasonCode, returnCode, properties: { reasonString } },
    version,
  );
}
