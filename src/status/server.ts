import type { AppContext } from "../config/settings.ts";
import type { Gateway } from "../core/gateway/gateway.ts";
import { errorCode, errorText } from "../core/util/errors.ts";
import { reachableHost, urlOf } from "../core/util/hosts.ts";
import { History } from "./history.ts";
import { PageAccess } from "./page-access.ts";
import type { Respond } from "./responses.ts";

export interface StatusServer {
  readonly url: string;
  close(): Promise<void>;
}

/** Monitoring must never keep data from flowing, so a port that cannot be opened is only a warning. */
export async function startStatusServer(context: AppContext, gateway: Gateway): Promise<StatusServer | undefined> {
  const { runtime, settings, log } = context;
  const address = { host: settings.gateway_http_host, port: settings.gateway_http_port };
  const access = await PageAccess.create(context);
  const history = new History(runtime.clock, gateway);
  // Loaded at the first request, which saves memory on a gateway that nobody monitors.
  let endpoints: Promise<Respond> | undefined;
  const respond: Respond = async (request) => {
    endpoints ??= import("./endpoints.ts").then(({ createEndpoints }) =>
      createEndpoints(context, { gateway, access, history }),
    );
    return (await endpoints)(request);
  };
  try {
    const server = await runtime.network.serveHttp(address, respond);
    history.start();
    return {
      url: `http://${urlOf({ host: reachableHost(address.host), port: server.port })}/`,
      close() {
        history.stop();
        return server.close();
      },
    };
  } catch (error) {
    const isBusy = errorCode(error) === "EADDRINUSE";
    log.warn(
      `The status page, metrics and health checks are off: ${urlOf(address)} ` +
        (isBusy
          ? "is in use. Set gateway_http_port to a free port."
          : `cannot be listened on (${errorText(error)}). Check gateway_http_host and gateway_http_port.`),
    );
    return undefined;
  }
}
