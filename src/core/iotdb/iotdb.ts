import { readPassword } from "../model/accounts.ts";
import { BoundedMap } from "../util/bounded-map.ts";
import { errorText } from "../util/errors.ts";
import { CellMemory } from "./batch/cell-list.ts";
import { NewSeriesLimit } from "./batch/new-series.ts";
import { SchemaCache } from "./batch/schema-cache.ts";
import type { Endpoint } from "./client/endpoint.ts";
import { NodeSessions } from "./client/node-sessions.ts";
import { type IotdbLogin, LockedAccountError } from "./client/session.ts";
import { type Iotdb, OutageError } from "./contract.ts";
import { readEndpoints } from "./endpoints.ts";
import { findDevices } from "./find-devices.ts";
import type { IotdbContext } from "./options.ts";
import { cachedTypes, readTypes } from "./series-types.ts";
import { CompressionPause } from "./write/compressed-sender.ts";
import { readOnlyOutage } from "./write/outages.ts";
import { NodeWriter, type SharedByWriters } from "./write/writer.ts";

const MAX_WARNINGS = 100;

/** Opens no connection yet. Throws SettingsError if the password file or the certificate cannot be read. */
export async function createIotdb(context: IotdbContext): Promise<Iotdb> {
  const { runtime, settings } = context;
  const nodes = new DataNodes(await readEndpoints(context));
  const warned = new BoundedMap<string, true>(MAX_WARNINGS);
  const warnOnce = (text: string): void => {
    if (!warned.has(text)) context.log.warn(text);
    warned.set(text, true);
  };
  const shared: SharedByWriters = {
    context,
    schemas: new SchemaCache(),
    cellMemory: new CellMemory(settings),
    newSeriesLimit: new NewSeriesLimit(settings.gateway_max_new_series),
    compressionPause: new CompressionPause(runtime.clock, warnOnce),
    listNodesAt: new Map(),
    warnOnce,
  };
  await readPassword(context);

  /** The file is read each time, so that correcting it needs no restart. */
  async function ownLogin(): Promise<IotdbLogin> {
    const password = await readPassword(context).catch((error: unknown) => {
      throw new OutageError("login", errorText(error));
    });
    return { username: settings.gateway_iotdb_username, password };
  }

  function withSessions<T>(login: IotdbLogin, use: (sessions: NodeSessions) => Promise<T>): Promise<T> {
    return nodes.firstThatWorks(async (endpoint) => {
      const sessions = await NodeSessions.open(runtime, endpoint, login);
      return await use(sessions).finally(() => sessions.close());
    });
  }

  function askRights(login: IotdbLogin, username: string): ReturnType<NodeSessions["rightsOf"]> {
    return withSessions(login, (sessions) => sessions.rightsOf(username));
  }

  return {
    async openWriter() {
      const login = await ownLogin();
      return await nodes.firstThatWorks(async (endpoint) => {
        const sessions = await NodeSessions.open(runtime, endpoint, login);
        if (!sessions.wasReadOnly) return new NodeWriter(shared, sessions, login, () => nodes.failed(endpoint));
        sessions.close();
        throw readOnlyOutage(sessions);
      });
    },

    findDevices: async (paths) => await withSessions(await ownLogin(), ({ tree }) => findDevices(tree, paths)),

    readTypes: async (shapes) =>
      await withSessions(await ownLogin(), async (sessions) => ({
        types: await readTypes(sessions, runtime.clock, shapes),
        precision: sessions.server.precision,
      })),

    cachedTypes: (shapes) => cachedTypes(shared.schemas, shapes),

    async checkLogin(username, password) {
      try {
        const rights = await askRights({ username, password }, username);
        if (rights === "unknown") throw new OutageError("server", `IoTDB does not tell ${username} its own rights.`);
        return rights === "gone" ? undefined : rights;
      } catch (error) {
        if (error instanceof LockedAccountError) return "locked";
        if (error instanceof OutageError && error.kind === "login") return undefined;
        throw error;
      }
    },

    rightsOf: async (username) => askRights(await ownLogin(), username),
  };
}

/** The DataNodes in the order in which to try them. One that fails goes to the end. */
class DataNodes {
  #order: readonly Endpoint[];

  constructor(endpoints: readonly Endpoint[]) {
    this.#order = endpoints;
  }

  failed(endpoint: Endpoint): void {
    this.#order = [...this.#order.filter((other) => other !== endpoint), endpoint];
  }

  async firstThatWorks<T>(use: (endpoint: Endpoint) => Promise<T>): Promise<T> {
    const outages: OutageError[] = [];
    for (const endpoint of this.#order) {
      try {
        return await use(endpoint);
      } catch (error) {
        // The nodes share their accounts, and more tries would only bring a lock-out nearer.
        if (!(error instanceof OutageError) || error.kind === "login") throw error;
        this.failed(endpoint);
        outages.push(error);
      }
    }
    // The error of a node that answered is more useful than that of a node that is down.
    throw outages.find(({ kind }) => kind !== "unreachable") ?? outages[0];
  }
}
