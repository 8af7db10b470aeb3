import type { Row } from "../../model/row.ts";
import { pack } from "../batch/pack.ts";
import { type Parcel, parcelsOf, schemaKey } from "../batch/parcel.ts";
import type { SchemaCache } from "../batch/schema-cache.ts";
import type { SeriesGuard } from "../batch/series-guard.ts";
import { countPoints } from "../batch/tablet.ts";
import type { Link } from "../client/link.ts";
import { getTimeZone } from "../client/rpc.ts";
import { CODE } from "../client/status.ts";
import type { ReadBackPoint, ServerInfo, WriteResult, Writer } from "../contract.ts";
import type { IotdbContext } from "../options.ts";
import { OutageCheck } from "./outages.ts";
import { type Destination, Shipment } from "./shipment.ts";
import { TableModel } from "./table-model.ts";
import { TreeModel } from "./tree-model.ts";
import { allStored, chooseWitnesses } from "./witnesses.ts";

/** Larger requests are no faster, and cost memory at both ends. */
const MAX_REQUEST_BYTES = 2 * 2 ** 20;
/** A server with one DataNode, or one that will not tell, is asked for the list again after this long. */
const RELIST_NODES_MS = 3_600_000;

/** What all the gateway's sessions have in common. */
export interface Shared {
  readonly context: IotdbContext;
  readonly schemas: SchemaCache;
  readonly guard: SeriesGuard;
}

export class LinkWriter implements Writer {
  readonly server: ServerInfo;
  readonly #shared: Shared;
  readonly #link: Link;
  readonly #onFailure: () => void;
  readonly #tree: TreeModel;
  readonly #tables: TableModel | undefined;
  #listNodesAt = 0;

  constructor(shared: Shared, link: Link, onFailure: () => void) {
    const { clock } = shared.context.runtime;
    this.server = link.server;
    this.#shared = shared;
    this.#link = link;
    this.#onFailure = onFailure;
    this.#tree = new TreeModel(link.tree, clock, link.frameBytes);
    this.#tables = link.tables && new TableModel(link.tables, clock, link.frameBytes);
  }

  async write(rows: readonly Row[]): Promise<WriteResult> {
    const { schemas } = this.#shared;
    const bytesBefore = this.#link.bytesSent;
    const parcels = parcelsOf(rows, schemas);
    try {
      await this.#noteFailure(this.#settle(parcels));
    } finally {
      for (const { shape, schema } of parcels) schemas.weigh(schemaKey(shape), schema);
    }
    return resultOf(parcels, this.#link.bytesSent - bytesBefore);
  }

  canReadBack(points: readonly ReadBackPoint[]): Promise<boolean> {
    return this.#noteFailure(allStored(points, this.#link));
  }

  ping(): Promise<{ readonly nodesDown: readonly string[] }> {
    return this.#noteFailure(this.#nodesDown().then((nodesDown) => ({ nodesDown })));
  }

  onLost(listener: () => void): void {
    this.#link.onLost = listener;
  }

  close(): void {
    this.#link.close();
  }

  async #settle(parcels: readonly Parcel[]): Promise<void> {
    const destination = this.#destination();
    const { tree, table = [] } = Object.groupBy(parcels, ({ shape }) => shape.model);
    if (tree) await new Shipment(this.#tree, destination, tree).settle();
    if (this.#tables && table.length > 0) return await new Shipment(this.#tables, destination, table).settle();
    for (const parcel of table) {
      const reason = `IoTDB ${this.server.version} has no table model for ${parcel.target}; upgrade it to 2.0 or route the topic to a device, then replay`;
      parcel.refuse(parcel.names, { cause: "server", reason });
      pack(parcel, destination);
    }
  }

  #destination(): Destination {
    const { context, guard } = this.#shared;
    const { username, frameBytes } = this.#link;
    const outages = new OutageCheck(this.#link);
    return {
      username,
      guard,
      inference: context.settings,
      precision: this.server.precision,
      frameBytes,
      requestBytes: Math.min(frameBytes, MAX_REQUEST_BYTES),
      now: () => context.runtime.clock.now(),
      ruleOutOutage: (failure) => outages.ruleOut(failure),
      databaseInTheWay: (device) => this.#tree.databaseInTheWay(device),
    };
  }

  async #nodesDown(): Promise<string[]> {
    const session = this.#link.tree;
    const now = this.#shared.context.runtime.clock.monotonic();
    if (now < this.#listNodesAt) {
      await session.connection.call(getTimeZone, session.id);
      return [];
    }
    const { rows, failure } = await session.query("SHOW DATANODES");
    if (rows.length === 1 || failure?.code === CODE.noPermission) this.#listNodesAt = now + RELIST_NODES_MS;
    return rows
      .filter(({ cells: [, state] }) => state === "Unknown")
      .map(({ cells: [, , host, port] }) => `${host}:${port}`);
  }

  #noteFailure<T>(work: Promise<T>): Promise<T> {
    return work.catch((error: unknown) => {
      this.#onFailure();
      throw error;
    });
  }
}

function resultOf(parcels: readonly Parcel[], bytes: number): WriteResult {
  const postponed = new Map<string, string>();
  const written: Parcel[] = [];
  let rows = 0;
  let points = 0;
  for (const parcel of parcels) {
    const { tablets } = parcel;
    if (parcel.postponed !== undefined) postponed.set(parcel.target, parcel.postponed);
    else if (tablets[0]) {
      written.push(parcel);
      rows += tablets.length === 1 ? tablets[0].rows.length : new Set(tablets.flatMap((tablet) => tablet.rows)).size;
      for (const tablet of tablets) points += countPoints(tablet);
    }
  }
  const problems = parcels.flatMap((parcel) => (parcel.postponed === undefined ? parcel.problems : []));
  const tablets = written.flatMap((parcel) => parcel.tablets);
  return { problems, postponed, rows, points, bytes, tablets, readBackPoints: chooseWitnesses(written) };
}
