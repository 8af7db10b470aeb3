/** What the clients send, and how. */
export interface Load {
  /**
   * `flat` is a plain JSON object, and `tags` a list of names and values. `bare` is one value, on a topic for each
   * column. `line` names a table, and `tree-line` a device, as Telegraf needs.
   */
  readonly format: "json" | "text" | "flat" | "tags" | "csv" | "cbor" | "msgpack" | "bare" | "line" | "tree-line";
  readonly clients: number;
  /** A multiple of `clients`. */
  readonly devices: number;
  readonly columns: number;
  readonly rowsPerMessage: number;
  readonly qos: 0 | 1;
  /** Messages that each client may have in flight. */
  readonly window: number;
  /** Messages a second, whatever the acks do. Without it, clients send as fast as their windows allow. */
  readonly rate?: number;
  /** Clients take turns, so that the broker never sees two messages at once. */
  readonly oneAtATime?: boolean;
}

export const STANDARD_LOAD: Load = {
  format: "json",
  clients: 50,
  devices: 50,
  columns: 4,
  rowsPerMessage: 1,
  qos: 1,
  window: 20,
};

export function topicCount({ format, devices, columns }: Load): number {
  return format === "bare" ? devices * columns : devices;
}

/** Where one round's rows go: the tree path `root.<database>.<name>`, or the table `<database>_tables.<name>`. */
export interface RowLocation {
  readonly database: string;
  readonly name: string;
}

export interface Plan extends Load {
  readonly location: RowLocation;
  readonly messages: number;
  /** Messages already sent to this location, so that times go on rising. */
  readonly after?: number;
  readonly port: number;
  /** A PEM file. With it, clients speak TLS. */
  readonly ca?: string | undefined;
}

export interface Outcome {
  /** Epoch milliseconds, at the first publish. */
  readonly startedAt: number;
  /** Until the last ack, or at QoS 0 the last write. */
  readonly seconds: number;
  readonly acked: number;
}

/** Milliseconds from publish to ack. */
export interface Latencies {
  readonly p50: number;
  readonly p99: number;
}

/** Finer than Date.now, and comparable between processes. */
export function now(): number {
  return performance.timeOrigin + performance.now();
}
