import type { WriteRights } from "../../model/accounts.ts";
import type { Precision } from "../../model/row.ts";
import type { Runtime } from "../../ports.ts";
import { OutageError, type ServerInfo } from "../contract.ts";
import type { Endpoint } from "./endpoint.ts";
import { type AccountAnswer, writeRights } from "./rights.ts";
import type { ServerProperties } from "./rpc.ts";
import { type IotdbLogin, IotdbSession } from "./session.ts";
import { featuresOf, type ServerFeatures } from "./versions.ts";

const PRECISIONS: readonly Precision[] = ["ms", "us", "ns"];
/** Assumed for a server that does not report its limit. No version has a lower default. */
const USUAL_FRAME_BYTES = 16 * 2 ** 20;
/** For the parts of a request that are not tablets. */
const FRAME_MARGIN = 256;

/** One account's sessions with one DataNode. A session speaks one SQL dialect, so tables get a second when needed. */
export class NodeSessions {
  readonly server: ServerInfo;
  readonly features: ServerFeatures;
  readonly username: string;
  readonly tree: IotdbSession;
  /** Undefined if the server has no table model. */
  readonly tables: (() => Promise<IotdbSession>) | undefined;
  readonly frameBytes: number;
  readonly wasReadOnly: boolean;
  onLost: (() => void) | undefined;
  #tableSession: IotdbSession | undefined;
  #isClosed = false;

  private constructor(
    tree: IotdbSession,
    properties: ServerProperties,
    username: string,
    openTables: () => Promise<IotdbSession>,
  ) {
    const { url } = tree.connection;
    const { version } = properties;
    const precision = PRECISIONS.find((known) => known === properties.precision);
    if (!precision) {
      tree.close();
      throw new OutageError(
        "protocol",
        `IoTDB at ${url} has the timestamp precision "${properties.precision}", not ms, us or ns.`,
      );
    }
    this.server = { url, version, precision, sessionId: Number(tree.id) };
    this.features = featuresOf(version);
    this.username = username;
    this.tree = this.#watch(tree);
    this.tables = this.features.hasTables
      ? async () => (this.#tableSession ??= this.#watch(await openTables()))
      : undefined;
    this.frameBytes = (properties.maxFrameBytes || USUAL_FRAME_BYTES) - FRAME_MARGIN;
    this.wasReadOnly = properties.isReadOnly ?? false;
  }

  static async open(runtime: Runtime, endpoint: Endpoint, login: IotdbLogin): Promise<NodeSessions> {
    const tree = await IotdbSession.open(runtime, endpoint, login, "tree");
    return new NodeSessions(tree, await tree.properties(), login.username, () =>
      IotdbSession.open(runtime, endpoint, login, "table"),
    );
  }

  get bytesSent(): number {
    return this.tree.connection.bytesSent + (this.#tableSession?.connection.bytesSent ?? 0);
  }

  rightsOf(username: string): Promise<AccountAnswer<WriteRights>> {
    return writeRights(username, this.tree, this.tables);
  }

  close(): void {
    this.#isClosed = true;
    this.tree.close();
    this.#tableSession?.close();
  }

  #watch(session: IotdbSession): IotdbSession {
    session.connection.onLost = () => this.onLost?.();
    if (this.#isClosed) session.close();
    return session;
  }
}
