import type { AppContext } from "./config/settings.ts";
import { serveControl } from "./control/server.ts";
import { type Gateway, startGateway } from "./core/gateway/gateway.ts";
import { Cleanup } from "./core/util/cleanup.ts";
import { startStatusServer } from "./status/server.ts";

export interface Service extends Gateway {
  /** The status page's address, unless its port could not be opened. */
  readonly statusUrl: string | undefined;
}

/** A gateway, with the status page and the control port that commands use. */
export function startService(context: AppContext): Promise<Service> {
  return Cleanup.guard(async (cleanup) => {
    const gateway = await startGateway(context);
    cleanup.add(() => gateway.stop());
    cleanup.add(await serveControl(context, gateway));
    const status = await startStatusServer(context, gateway);
    cleanup.add(() => status?.close());
    return { ...gateway, statusUrl: status?.url, stop: () => cleanup.run() };
  });
}
