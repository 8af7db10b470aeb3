import type { MqttOptions } from "./options.ts";

export interface ClientInfo {
  readonly clientId: string;
  readonly username: string;
  readonly address: string;
  readonly protocol: "3.1" | "3.1.1" | "5";
  readonly transport: "tcp" | "tls" | "ws" | "wss";
  readonly connectedAt: number;
  readonly messages: number;
}

/** The attempts of one client to connect that were refused for one cause. */
export interface RefusedLogin {
  /** Empty if the client was refused before its CONNECT could be read. */
  readonly clientId: string;
  readonly username: string;
  readonly address: string;
  /** A key of `BrokerStats.refusals`. */
  readonly cause: string;
  /** What was wrong, with the remedy. */
  readonly text: string;
  readonly count: number;
  /** The time of the last attempt. */
  readonly at: number;
}

export interface BrokerStats {
  readonly connections: number;
  readonly connectionsTotal: number;
  readonly sessions: number;
  readonly subscriptions: number;
  readonly retainedMessages: number;
  readonly retainedBytes: number;
  readonly delivered: number;
  /** How often each limit or rule refused something. The keys are a fixed set, present from the start. */
  readonly refusals: Readonly<Record<string, number>>;
}

export interface Broker {
  /** Such as `mqtt://127.0.0.1:1883`, one for each listener, with the port that it really has. */
  readonly urls: readonly string[];
  stats(): BrokerStats;
  /** The newest connections first. */
  clients(limit: number): ClientInfo[];
  /** The newest first. Only the last 50 are kept. */
  refusedLogins(): RefusedLogin[];
  /** Reads the certificates again. Throws SettingsError, and changes nothing, if one is bad. */
  reload(settings: MqttOptions): Promise<void>;
  /** Stops listening, acknowledges what gets synced within a moment, and closes every connection. */
  close(): Promise<void>;
}
