import type { AppContext } from "../config/settings.ts";
import type { Gateway } from "../core/gateway/gateway.ts";
import { errorCode, errorText } from "../core/util/errors.ts";
import { reachableHost, urlOf } from "../core/util/hosts.ts";
import { Guard } from "./guard.ts";
import { History } from "./history.ts";
import type { Respond } from "./routes.ts";

export interface StatusServer {
  readonly url: string;
  close(): Promise<void>;
}

/** Monitoring must never keep data from flowing, so a port that cannot be had is only a warning. */
export async function startStatusServer(context: AppContext, gateway: Gateway): Promise<StatusServer | undefined> {
  const { runtime, settings, log } = context;
  const address = { host: settings.gateway_http_host, port: settings.gateway_http_port };
  const guard = await Guard.create(context);
  const history = new History(runtime.clock, gateway);
  // Most gateways are never asked, and need not hold the code that answers.
  let routes: Promise<Respond> | undefined;
  const respond: Respond = async (request) => {
    routes ??= import("./routes.ts").then(({ createRoutes }) => createRoutes(context, { gateway, guard, history }));
    return (await routes)(request);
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
