import { PROTOCOL_NAMES } from "../../codec/packets.ts";
import { Reason } from "../../codec/reasons.ts";
import type { Transport, TransportHandler } from "../../ports.ts";
import type { BrokerContext } from "../context.ts";
import type { ClientInfo } from "../contract.ts";
import { NEVER } from "../deadlines.ts";
import { ClientRefusal, refuseConnection } from "../refusals.ts";
import { ClientConnection } from "./connection.ts";

/** Connections beyond the limit that may still send CONNECT, to be told why, or to take over their old connection. */
const SPARE_CONNECTIONS = 256;

/** One read from a socket can be this large. If all fast senders were read at once, each would hold that much. */
const MAX_LARGE_INPUT_AT_ONCE = 512 * 1024;

/** Every open connection, logged in or not. */
export class ClientConnections {
  readonly #context: BrokerContext;
  readonly #open = new Set<ClientConnection>();
  readonly #waitingForRoom = new Set<ClientConnection>();
  readonly #waitingToReadMore = new Set<ClientConnection>();
  #awaitsRoom = false;
  #closed: PromiseWithResolvers<void> | undefined;
  total = 0;

  constructor(context: BrokerContext) {
    this.#context = context;
  }

  accept(transport: Transport, kind: ClientInfo["transport"]): TransportHandler {
    const { settings, refusals } = this.#context;
    const isFull = this.#open.size >= settings.gateway_max_connections + SPARE_CONNECTIONS;
    if (isFull) refusals.note("connections", `Refused ${transport.remoteAddress}: gateway_max_connections is reached`);
    if (isFull || this.#closed) return refuseConnection(transport);
    this.total++;
    const connection = new ClientConnection(this.#context, this, transport, kind);
    this.#open.add(connection);
    return connection;
  }

  remove(connection: ClientConnection): void {
    this.#open.delete(connection);
    this.#waitingForRoom.delete(connection);
    this.#waitingToReadMore.delete(connection);
    if (this.#open.size === 0) this.#closed?.resolve();
  }

  waitForRoom(connection: ClientConnection): void {
    this.#waitingForRoom.add(connection);
    this.#awaitRoom();
  }

  waitToReadMore(connection: ClientConnection): void {
    this.#waitingToReadMore.add(connection);
    this.#awaitRoom();
  }

  checkDeadlines(now: number): number {
    let next = NEVER;
    for (const connection of this.#open) next = Math.min(next, connection.checkDeadlines(now));
    return next;
  }

  dropRevoked(): void {
    for (const connection of this.#open) {
      if (connection.client?.stillValid() !== false) continue;
      connection.fail(new ClientRefusal("login_revoked", Reason.notAuthorized, "its login is no longer valid"));
    }
  }

  list(limit: number): ClientInfo[] {
    const clients = [...this.#open].flatMap(({ client }) => client ?? []).reverse();
    return clients.slice(0, limit).map(({ identity, connection, version, connectedAt, messages }) => ({
      clientId: identity.clientId,
      username: identity.username,
      address: connection.transport.remoteAddress,
      protocol: PROTOCOL_NAMES[version],
      transport: connection.kind,
      connectedAt,
      messages,
    }));
  }

  async close(): Promise<void> {
    this.#closed ??= Promise.withResolvers();
    if (this.#open.size === 0) return;
    for (const connection of this.#open) {
      connection.endGracefully({ reasonCode: Reason.serverShuttingDown, message: "the gateway is stopping" });
    }
    await this.#closed.promise;
  }

  #awaitRoom(): void {
    if (this.#awaitsRoom) return;
    this.#awaitsRoom = true;
    this.#context.intake.whenRoom(() => this.#resumeWaiting());
  }

  /** First come, first served. A connection that fills the queue goes to the back, so it cannot block the others. */
  #resumeWaiting(): void {
    for (const connection of [...this.#waitingForRoom]) {
      if (!this.#context.intake.hasRoom()) break;
      this.#waitingForRoom.delete(connection);
      connection.advance();
    }
    if (![...this.#waitingForRoom].some(({ largeInputBytes }) => largeInputBytes > 0)) this.#readMoreOfLargeInputs();
    this.#awaitsRoom = false;
    if (this.#waitingForRoom.size + this.#waitingToReadMore.size > 0) this.#awaitRoom();
  }

  #readMoreOfLargeInputs(): void {
    let bytes = 0;
    for (const connection of [...this.#waitingToReadMore]) {
      if (bytes >= MAX_LARGE_INPUT_AT_ONCE) return;
      bytes += connection.largeInputBytes;
      this.#waitingToReadMore.delete(connection);
      connection.readMore();
    }
  }
}
