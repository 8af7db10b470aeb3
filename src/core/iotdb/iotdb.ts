import { readPassword } from "../model/accounts.ts";
import { errorText } from "../util/errors.ts";
import { SchemaCache } from "./batch/schema-cache.ts";
import { SeriesGuard } from "./batch/series-guard.ts";
import type { Endpoint } from "./client/endpoint.ts";
import { Link } from "./client/link.ts";
import type { Login } from "./client/session.ts";
import { type Iotdb, OutageError } from "./contract.ts";
import { readEndpoints } from "./endpoints.ts";
import type { IotdbContext } from "./options.ts";
import { readOnlyOutage } from "./write/outages.ts";
import { LinkWriter } from "./write/writer.ts";

/** Opens no connection yet. Throws SettingsError if the password file or the certificate cannot be read. */
export async function createIotdb(context: IotdbContext): Promise<Iotdb> {
  const { runtime, settings } = context;
  const nodes = new DataNodes(await readEndpoints(context));
  const shared = { context, schemas: new SchemaCache(), guard: new SeriesGuard(settings.gateway_max_new_series) };
  await readPassword(context);

  /** The file is read each time, so that mending it needs no restart. */
  async function ownLogin(): Promise<Login> {
    const password = await readPassword(context).catch((error: unknown) => {
      throw new OutageError("login", errorText(error));
    });
    return { username: settings.gateway_iotdb_username, password };
  }

  function askRights(login: Login, username: string): ReturnType<Link["rightsOf"]> {
    return nodes.firstThatWorks(async (endpoint) => {
      const link = await Link.open(runtime, endpoint, login);
      return await link.rightsOf(username).finally(() => link.close());
    });
  }

  return {
    async openWriter() {
      const login = await ownLogin();
      return await nodes.firstThatWorks(async (endpoint) => {
        const link = await Link.open(runtime, endpoint, login);
        if (!link.wasReadOnly) return new LinkWriter(shared, link, () => nodes.failed(endpoint));
        link.close();
        throw readOnlyOutage(link);
      });
    },

    async checkLogin(username, password) {
      try {
        const rights = await askRights({ username, password }, username);
        if (rights === "unknown") throw new OutageError("server", `IoTDB does not tell ${username} its own rights.`);
        return rights === "gone" ? undefined : rights;
      } catch (error) {
        if (error instanceof OutageError && error.kind === "login") return undefined;
        throw error;
      }
    },

    rightsOf: async (username) => askRights(await ownLogin(), username),
  };
}

/** Stays with a DataNode while it works. */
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
    // A node that answers says more than one that is down.
    throw outages.find(({ kind }) => kind !== "unreachable") ?? outages[0];
  }
}
