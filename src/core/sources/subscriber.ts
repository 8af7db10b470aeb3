/**
 * One source, from the gateway's start to its stop. It connects, brings the broker's subscriptions in line with the
 * settings, and receives until the connection ends. Then it waits and connects again, for ever.
 *
 * The session is persistent, and a message is acknowledged only after the queue has synced it. So at any moment, each
 * message at QoS 1 or 2 is on our disk, or the broker will send it again.
 */
import type { Packet } from "mqtt-packet";
import type { AckList } from "../codec/acks.ts";
import { RetainHandling } from "../codec/packets.ts";
import { protocolError } from "../codec/reasons.ts";
import type { Qos } from "../model/message.ts";
import type { Cancel } from "../ports.ts";
import type { Intake } from "../storage/intake.ts";
import type { State } from "../storage/state.ts";
import { backoff } from "../util/backoff.ts";
import { errorText } from "../util/errors.ts";
import { InterruptibleSleep } from "../util/interruptible-sleep.ts";
import { type AcceptedConnection, type BrokerLogin, connectToBroker, readLogin } from "./connect.ts";
import type { BrokerConnection, PacketListener, SourceVersion } from "./connection.ts";
import type { SourceProblem, SourceStats } from "./contract.ts";
import { SourceMonitor, STABLE_MS } from "./monitor.ts";
import type { SourceSettings, SourcesContext } from "./options.ts";
import { endedProblem, ownBrokerProblem, shortSessionProblem } from "./problems.ts";
import { MessageReceiver } from "./receiver.ts";
import { SeenPayloads } from "./seen-payloads.ts";
import { SourceSession } from "./session.ts";
import { distinctFilters, SubscriptionRequests } from "./subscriptions.ts";

const FIRST_RETRY_MS = 250;
const MAX_RETRY_MS = 10_000;
/** A broker that has spoken a version before is tried with the other only at every so many failures. */
const FALL_BACK_EVERY = 4;
const RESUBSCRIBE_MS = 60_000;
const SESSION_QUEUE_QUIET_MS = 500;

export interface SubscriberParts {
  readonly intake: Intake;
  readonly state: State;
}

export class SourceSubscriber {
  readonly #context: SourcesContext;
  readonly #intake: Intake;
  readonly #session: SourceSession;
  readonly #seen: SeenPayloads;
  readonly #receiver: MessageReceiver;
  readonly #monitor: SourceMonitor;
  readonly #sleep: InterruptibleSleep;
  #settings: SourceSettings;
  #login: BrokerLogin;
  #version: SourceVersion = 5;
  /** The latest connection, from before it opens. */
  #connection: BrokerConnection | undefined;
  /** Set while it is connected. */
  #online: { readonly accepted: AcceptedConnection; readonly requests: SubscriptionRequests } | undefined;
  /** The timer for the next step towards subscribing. */
  #cancelResubscribe: Cancel | undefined;
  #onPingAnswer: (() => void) | undefined;
  #onRoom: (() => void) | undefined;
  #isConnecting = false;
  #hasReachedOwnBroker = false;
  #isClosed = false;
  /** The attempts that failed, or did not last, since the last stable connection. */
  #failures = 0;

  constructor(
    context: SourcesContext,
    settings: SourceSettings,
    login: BrokerLogin,
    { intake, state }: SubscriberParts,
  ) {
    const { clock, crypto } = context.runtime;
    this.#context = context;
    this.#intake = intake;
    this.#settings = settings;
    this.#login = login;
    this.#session = new SourceSession(settings.name, state, crypto);
    this.#seen = new SeenPayloads(settings.name, state, clock, intake);
    this.#receiver = new MessageReceiver(context, settings, { intake, session: this.#session, seen: this.#seen });
    this.#sleep = new InterruptibleSleep(clock);
    this.#monitor = new SourceMonitor(context, settings.name);
  }

  async run(): Promise<void> {
    // A new client id must be on disk before the broker starts to keep messages for it.
    await new Promise<void>((resume) => this.#intake.afterSync(resume));
    while (!this.#isClosed) {
      const result = await this.#connect();
      if (this.#isClosed) return;
      const problem = "connack" in result ? await this.#receive(result) : result;
      if (!problem || this.#isClosed) continue;
      this.#monitor.failed(problem);
      await this.#sleep.sleep(backoff(++this.#failures, FIRST_RETRY_MS, MAX_RETRY_MS, this.#context.runtime.crypto));
    }
  }

  /** Other topics take effect on the open connection. Another address or login takes a new one. */
  update(settings: SourceSettings, login: BrokerLogin): void {
    const connectionOf = ({ topics, qos, retained, ...rest }: SourceSettings, files: BrokerLogin): string =>
      JSON.stringify([rest, files]);
    const mustReconnect = connectionOf(settings, login) !== connectionOf(this.#settings, this.#login);
    this.#settings = this.#receiver.settings = settings;
    this.#login = login;
    this.#sleep.interrupt();
    if (mustReconnect) {
      this.#version = 5;
      this.#failures = 0;
      void this.#connection?.disconnect();
    } else this.#subscribe();
  }

  isOwnConnect(clientId: string): boolean {
    const isOwn = this.#isConnecting && clientId === this.#session.clientId(this.#settings);
    this.#hasReachedOwnBroker ||= isOwn;
    return isOwn;
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    this.#sleep.interrupt();
    await this.#connection?.disconnect();
    this.#seen.close();
  }

  stats(): SourceStats {
    const source = this.#settings;
    const online = this.#online;
    const filters = distinctFilters(source.topics);
    return {
      ...this.#monitor.stats([
        ...filters.map((filter) => online?.requests.problem(source, filter)),
        shortSessionProblem(source, online?.accepted.connack.properties?.sessionExpiryInterval),
      ]),
      url: source.url.text,
      clientId: this.#session.clientId(source),
      subscriptions: filters.map((filter) => online?.requests.stats(filter) ?? { filter, state: "pending" }),
      skippedRetained: this.#receiver.skippedRetained,
    };
  }

  async #connect(): Promise<AcceptedConnection | SourceProblem> {
    const source = this.#settings;
    // The files are read at each attempt, so a renewed certificate or a corrected password needs no reload.
    const login = await readLogin(this.#context.runtime.disk, source).catch((error: unknown) => {
      this.#context.log.repeated("warn", `source ${source.name} files`, errorText(error));
      return this.#login;
    });
    if (source !== this.#settings) return await this.#connect();
    this.#login = login;
    this.#hasReachedOwnBroker = false;
    this.#isConnecting = true;
    const isProven = this.#version === this.#session.lastVersion;
    const result = await connectToBroker(this.#context, {
      source,
      login,
      clientId: this.#session.clientId(source),
      isPersistent: true,
      firstVersion: this.#version,
      fallsBackOnSilence: !isProven || this.#failures % FALL_BACK_EVERY === FALL_BACK_EVERY - 1,
      onConnection: (connection) => {
        this.#connection = connection;
        if (this.#isClosed) connection.abort();
      },
    });
    this.#isConnecting = false;
    if ("connack" in result) return result;
    // A reload has cut this attempt short, or has made its failure outdated.
    if (source !== this.#settings && !this.#isClosed) return await this.#connect();
    return this.#hasReachedOwnBroker ? ownBrokerProblem(source) : result;
  }

  /** Resolves when the connection ends, with the problem unless the gateway ended it. */
  async #receive(accepted: AcceptedConnection): Promise<SourceProblem | undefined> {
    const { connection, connack, keepAliveMs } = accepted;
    const source = this.#settings;
    this.#online = { accepted, requests: new SubscriptionRequests(accepted) };
    this.#version = connection.version;
    this.#monitor.connected(source, connection.version);
    if (this.#session.connected(source, connection.version, connack.sessionPresent)) this.#monitor.lostSession();
    this.#monitor.warn(shortSessionProblem(source, connack.properties?.sessionExpiryInterval));
    this.#receiver.newFilters.clear();
    this.#receiver.isReadingSessionQueue = connection.version === 4 && connack.sessionPresent;
    if (this.#receiver.isReadingSessionQueue) this.#subscribeAfterSessionQueue(connection);
    else this.#subscribe();
    connection.start(this.#listenerFor(connection), keepAliveMs);

    const end = await connection.ended;
    this.#cancelResubscribe?.();
    this.#onPingAnswer = undefined;
    this.#online = undefined;
    const lastedMs = this.#monitor.ended(source, this.#session.clientId(source), end);
    if (lastedMs >= STABLE_MS) this.#failures = 0;
    return end.by === "gateway" ? undefined : endedProblem(source, end, "after");
  }

  #listenerFor(connection: BrokerConnection): PacketListener {
    const intake = this.#intake;
    const receiver = this.#receiver;
    const afterSync = (run: () => void): void => intake.afterSync(run);
    return {
      queue: {
        hasRoom: () => intake.hasRoom(),
        isBlocked: () => intake.isBlocked(),
        afterSync,
        whenRoom: (run) => this.#whenRoom(run),
      },
      publish: (frame, acks) => receiver.receive(frame, connection.version, acks),
      packet: (packet, acks) => this.#handle(packet, acks),
      chunkRead: () => this.#monitor.noteMessages(receiver.messages),
    };
  }

  /** Only the latest connection waits, however often the source reconnects while the queue is full. */
  #whenRoom(run: () => void): void {
    const isWaiting = this.#onRoom !== undefined;
    this.#onRoom = run;
    if (isWaiting) return;
    this.#intake.whenRoom(() => {
      const onRoom = this.#onRoom;
      this.#onRoom = undefined;
      onRoom?.();
    });
  }

  #handle(packet: Packet, acks: AckList): void {
    if (packet.cmd === "pingresp") {
      const onAnswer = this.#onPingAnswer;
      this.#onPingAnswer = undefined;
      onAnswer?.();
    } else if (packet.cmd === "pubrel") {
      this.#session.removeReceipt(packet.messageId ?? 0);
      acks.add("pubcomp", packet.messageId ?? 0);
    } else if (packet.cmd === "suback") {
      const requests = this.#online?.requests;
      const filter = requests?.answered(packet);
      if (filter !== undefined) this.#monitor.warn(requests?.problem(this.#settings, filter));
    } else if (packet.cmd === "unsuback") {
      const filter = this.#online?.requests.answered({ ...packet, granted: [] });
      // A reload may have brought the filter back in the meantime.
      if (filter !== undefined && !distinctFilters(this.#settings.topics).includes(filter))
        this.#session.removeFilter(filter);
    } else throw protocolError(`it sent an unexpected ${packet.cmd.toUpperCase()}`);
  }

  /**
   * MQTT does not mark the end of the messages that waited in the session, and a broker may answer a ping ahead of them.
   * So this waits for a moment in which none has the retain flag. The ping shows that the moment's packets were read.
   */
  #subscribeAfterSessionQueue(connection: BrokerConnection): void {
    const receiver = this.#receiver;
    receiver.hasSeenRetainFlag = false;
    this.#cancelResubscribe = this.#context.runtime.clock.after(SESSION_QUEUE_QUIET_MS, () => {
      this.#onPingAnswer = () => {
        if (receiver.hasSeenRetainFlag) return this.#subscribeAfterSessionQueue(connection);
        receiver.isReadingSessionQueue = false;
        this.#subscribe();
      };
      connection.send({ cmd: "pingreq" });
    });
  }

  /**
   * Subscribes to every filter on each connection, since a broker can come back with an older copy of the session.
   * Then it unsubscribes from those that were removed. It runs again from time to time, for those that were refused.
   */
  #subscribe(): void {
    const online = this.#online;
    if (!online || this.#receiver.isReadingSessionQueue) return;
    const { topics, qos } = this.#settings;
    const wanted = distinctFilters(topics);
    const before = this.#session.filters;
    for (const filter of wanted) if (!before.includes(filter)) this.#receiver.newFilters.add(filter);
    const send = (): void => {
      if (online !== this.#online || topics !== this.#settings.topics) return;
      for (const filter of wanted) {
        if (!online.requests.has(filter, qos)) online.requests.subscribe(filter, qos as Qos, this.#retainHandling());
      }
      for (const filter of this.#session.filters) if (!wanted.includes(filter)) online.requests.unsubscribe(filter);
    };
    // A filter is on disk before it is subscribed to. Otherwise a crash could leave one that is never removed.
    this.#session.addFilters(wanted);
    if (this.#session.filters.length > before.length) this.#intake.afterSync(send);
    else send();
    this.#cancelResubscribe?.();
    this.#cancelResubscribe = this.#context.runtime.clock.after(RESUBSCRIBE_MS, () => this.#subscribe());
  }

  #retainHandling(): number {
    const { retained } = this.#settings;
    if (retained === "skip") return RetainHandling.never;
    // Retained messages bring what changed at QoS 0 while the gateway was away. After a crash, though, they would
    // repeat the latest messages.
    const isRecordComplete = this.#seen.wasSavedWhole || this.#monitor.connects > 1;
    return isRecordComplete ? RetainHandling.always : RetainHandling.ifNew;
  }
}
