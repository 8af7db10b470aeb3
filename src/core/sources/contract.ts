import type { SourcesOptions } from "./options.ts";

export const SOURCE_PROBLEM_KINDS = ["connection", "client_id", "subscription", "session", "lost_session"] as const;

/** Something that costs, or may cost, messages of a source. */
export interface SourceProblem {
  /** `session` is a broker that will not keep the session, and `lost_session` one that has not kept it. */
  readonly kind: (typeof SOURCE_PROBLEM_KINDS)[number];
  /** Whole sentences. */
  readonly text: string;
  readonly remedy: string;
}

export interface SubscriptionStats {
  readonly filter: string;
  readonly state: "pending" | "granted" | "downgraded" | "refused";
  /** As the broker granted it. */
  readonly qos?: number;
}

export interface SourceStats {
  readonly name: string;
  readonly url: string;
  readonly clientId: string;
  /** "connecting" lasts until the first attempt has an outcome. */
  readonly state: "connecting" | "connected" | "disconnected";
  readonly since: number;
  readonly protocol: "3.1.1" | "5" | undefined;
  readonly subscriptions: readonly SubscriptionStats[];
  readonly problems: readonly SourceProblem[];
  /** The counts are since the gateway's start. Skipped retained messages are among the messages. */
  readonly messages: number;
  readonly skippedRetained: number;
  readonly connects: number;
  readonly lostSessions: number;
  readonly lastMessageAt: number | undefined;
}

/** The brokers that the gateway subscribes to. */
export interface Sources {
  /** Begins to connect. Call it once the gateway's own broker listens. */
  start(): void;
  stats(): SourceStats[];
  /** For the gateway's own broker: whether this CONNECT comes from one of the sources, which must then be refused. */
  isOwnConnect(clientId: string): boolean;
  /** Adds, changes and removes sources. Throws SettingsError, and changes nothing, if a file of one is bad. */
  reload(settings: SourcesOptions): Promise<void>;
  /** Acknowledges what gets synced within a moment, and disconnects. The brokers keep the sessions. */
  close(): Promise<void>;
}
