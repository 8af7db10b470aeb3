import type { Problem } from "../../model/problem.ts";
import { type Row, targetKey } from "../../model/row.ts";
import type { CellMemory } from "../batch/cell-list.ts";
import type { NewSeriesLimit } from "../batch/new-series.ts";
import { PackedRows } from "../batch/packed-rows.ts";
import type { SchemaCache } from "../batch/schema-cache.ts";
import type { TotalsQuery } from "../batch/series-totals.ts";
import { countPoints, type Tablet, totalRows } from "../batch/tablet.ts";
import { groupByTarget, type TargetRows } from "../batch/target-rows.ts";
import type { NodeSessions } from "../client/node-sessions.ts";
import { getTimeZone } from "../client/rpc.ts";
import type { IotdbLogin } from "../client/session.ts";
import { CODE } from "../client/status.ts";
import type { ReadBackPoint, ServerInfo, WriteResult, Writer } from "../contract.ts";
import type { IotdbContext } from "../options.ts";
import { BatchWrite, rejectWithoutSending, type WriteContext } from "./batch-write.ts";
import { countMatching } from "./compare-totals.ts";
import { CompressedSender, type CompressionPause } from "./compressed-sender.ts";
import { OutageCheck } from "./outages.ts";
import { canReadBackAll, chooseReadBackPoints } from "./read-back.ts";
import { TableModel } from "./table-model.ts";
import { TreeModel } from "./tree-model.ts";
import { writePackedTablets } from "./write-packed.ts";

/** Larger requests are no faster, and cost memory at both ends. */
const MAX_REQUEST_BYTES = 2 * 2 ** 20;
/** A server with one DataNode, or one that will not tell, is asked for the list again after this long. */
const RELIST_NODES_MS = 3_600_000;

type Traffic = Pick<WriteResult, "bytes" | "uncompressedBytes">;

/** What all the gateway's sessions have in common. */
export interface SharedByWriters {
  readonly context: IotdbContext;
  readonly schemas: SchemaCache;
  readonly cellMemory: CellMemory;
  readonly newSeriesLimit: NewSeriesLimit;
  readonly compressionPause: CompressionPause;
  /** By server, when to ask it for the list of DataNodes again. It outlasts a reconnect. */
  readonly listNodesAt: Map<string, number>;
  /** Logs a warning, unless the same one has been logged before. */
  warnOnce(text: string): void;
}

/** Writes batches to one DataNode. batch-write.ts explains how a batch is sent, and how it recovers from a failure. */
export class NodeWriter implements Writer {
  readonly server: ServerInfo;
  readonly #shared: SharedByWriters;
  readonly #sessions: NodeSessions;
  readonly #onFailure: () => void;
  readonly #tree: TreeModel;
  readonly #tables: TableModel | undefined;
  readonly #compressor: CompressedSender | undefined;

  constructor(shared: SharedByWriters, sessions: NodeSessions, login: IotdbLogin, onFailure: () => void) {
    const { context, compressionPause } = shared;
    const { clock } = context.runtime;
    this.server = sessions.server;
    this.#shared = shared;
    this.#sessions = sessions;
    this.#onFailure = onFailure;
    this.#tree = new TreeModel(sessions.tree, clock, sessions.frameBytes);
    this.#tables = sessions.tables && new TableModel(sessions.tables, clock, sessions.frameBytes);
    this.#compressor = context.settings.gateway_uplink_compression
      ? new CompressedSender(context.runtime, sessions, login, compressionPause)
      : undefined;
  }

  async write(rows: readonly Row[]): Promise<WriteResult> {
    const { schemas } = this.#shared;
    const traffic = this.#measureTraffic();
    const targets = groupByTarget(rows, schemas);
    try {
      await this.#noteFailure(this.#writeTargets(targets));
    } finally {
      for (const { shape, schema } of targets) schemas.recount(targetKey(shape), schema);
    }
    return resultOf(targets, traffic());
  }

  newPackedRows(messages: number): PackedRows {
    return new PackedRows(this.#shared, this.#writeContext(), messages);
  }

  async writePacked(tablets: readonly Tablet[]): Promise<WriteResult> {
    const traffic = this.#measureTraffic();
    const models = { tree: this.#tree, table: this.#tables };
    const isStored = await this.#noteFailure(
      writePackedTablets(tablets, models, this.#shared.schemas, this.#writeContext()),
    );
    const confirmed = isStored ? tablets : [];
    const rows = totalRows(confirmed);
    return { problems: [], postponed: new Map(), rows, ...describeConfirmed(confirmed), ...traffic() };
  }

  canReadBack(points: readonly ReadBackPoint[]): Promise<boolean> {
    return this.#noteFailure(canReadBackAll(points, this.#sessions, this.#shared.warnOnce));
  }

  async countMatching(queries: readonly TotalsQuery[]): Promise<number> {
    const { context, listNodesAt } = this.#shared;
    // In a cluster, the replica that answers may have rows that another one has lost.
    const mayBeCluster = context.settings.gateway_iotdb_urls.length > 1 || !listNodesAt.has(this.server.url);
    return mayBeCluster ? 0 : await this.#noteFailure(countMatching(queries, this.#sessions));
  }

  ping(hasJustAnswered = false): Promise<{ readonly nodesDown: readonly string[] }> {
    return this.#noteFailure(this.#nodesDown(hasJustAnswered).then((nodesDown) => ({ nodesDown })));
  }

  onLost(listener: () => void): void {
    this.#sessions.onLost = listener;
  }

  close(): void {
    this.#sessions.close();
  }

  /** The returned function tells what has been sent since this call. */
  #measureTraffic(): () => Traffic {
    const bytesBefore = this.#sessions.bytesSent;
    const savedBefore = this.#compressor?.bytesSaved ?? 0;
    return () => {
      const bytes = this.#sessions.bytesSent - bytesBefore;
      return { bytes, uncompressedBytes: bytes + (this.#compressor?.bytesSaved ?? 0) - savedBefore };
    };
  }

  async #writeTargets(targets: readonly TargetRows[]): Promise<void> {
    const context = this.#writeContext();
    const { tree, table = [] } = Object.groupBy(targets, ({ shape }) => shape.model);
    if (tree) await new BatchWrite(this.#tree, context, tree).run();
    if (this.#tables && table.length > 0) return await new BatchWrite(this.#tables, context, table).run();
    for (const target of table) {
      const reason = `IoTDB ${this.server.version} has no table model for ${target.path}; upgrade it to 2.0 or route the topic to a device, then replay`;
      rejectWithoutSending(target, { cause: "server", reason }, context);
    }
  }

  #writeContext(): WriteContext {
    const { context, newSeriesLimit } = this.#shared;
    const { username, frameBytes, features } = this.#sessions;
    const outages = new OutageCheck(this.#sessions);
    return {
      username,
      newSeriesLimit,
      inference: context.settings,
      precision: this.server.precision,
      missingTypes: features.missingTypes,
      castsToText: features.castsToText,
      compressor: this.#compressor,
      frameBytes,
      requestBytes: Math.min(frameBytes, MAX_REQUEST_BYTES),
      now: () => context.runtime.clock.now(),
      throwIfOutage: (failure) => outages.throwIfOutage(failure),
      ask: {
        databasesNear: (device) => this.#tree.databasesNear(device),
        describeTable: async (table) => await this.#tables?.describe(table),
      },
    };
  }

  async #nodesDown(hasJustAnswered: boolean): Promise<string[]> {
    const session = this.#sessions.tree;
    const now = this.#shared.context.runtime.clock.monotonic();
    const { listNodesAt } = this.#shared;
    const { url } = this.server;
    if (now < (listNodesAt.get(url) ?? 0)) {
      if (!hasJustAnswered) await session.connection.call(getTimeZone, session.id);
      return [];
    }
    const { rows, failure } = await session.query("SHOW DATANODES");
    if (rows.length === 1 || failure?.code === CODE.noPermission) listNodesAt.set(url, now + RELIST_NODES_MS);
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

function resultOf(targets: readonly TargetRows[], traffic: Traffic): WriteResult {
  const postponed = new Map<string, string>();
  const problems: Problem[] = [];
  const confirmed: Tablet[] = [];
  let rows = 0;
  for (const { path, state } of targets) {
    if (state.name === "postponed") postponed.set(path, state.reason);
    if (state.name !== "written") continue;
    const { tablets } = state.built;
    for (const problem of state.built.problems) problems.push(problem);
    rows +=
      tablets.length > 1 ? new Set(tablets.flatMap((tablet) => tablet.rows)).size : (tablets[0]?.rows.length ?? 0);
    for (const tablet of tablets) confirmed.push(tablet);
  }
  return { problems, postponed, rows, ...describeConfirmed(confirmed), ...traffic };
}

function describeConfirmed(tablets: readonly Tablet[]): Pick<WriteResult, "tablets" | "points" | "readBackPoints"> {
  const points = tablets.reduce((sum, tablet) => sum + countPoints(tablet), 0);
  return { tablets, points, readBackPoints: chooseReadBackPoints(tablets) };
}
