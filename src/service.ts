import type { AppContext, Settings } from "./config/settings.ts";
import { type RouteValues, routeValues } from "./control/protocol.ts";
import { serveControl } from "./control/server.ts";
import { type Gateway, startGateway } from "./core/gateway/gateway.ts";
import { Cleanup } from "./core/util/cleanup.ts";
import { OperatorError } from "./core/util/errors.ts";
import { TaskQueue } from "./core/util/task-queue.ts";
import { startStatusServer } from "./status/server.ts";

export interface Service extends Gateway {
  /** The status page's address, unless its port could not be opened. */
  readonly statusUrl: string | undefined;
}

export interface ServiceContext extends AppContext {
  /** Reads the settings again. A program that embeds the gateway has no such source. */
  reloadSettings?(): Promise<Settings>;
}

/** A gateway, with the status page and the control port that commands use. */
export function startService(context: ServiceContext): Promise<Service> {
  return Cleanup.guard(async (cleanup) => {
    const gateway = await startGateway(context);
    cleanup.add(() => gateway.stop());
    // A signal and a command may ask for a reload at the same moment.
    const reloads = new TaskQueue();
    const reload: Gateway["reload"] = (settings) => reloads.run(() => gateway.reload(settings));
    const reloadSettings = async (): Promise<RouteValues> => {
      const settings = await context.reloadSettings?.();
      if (!settings) throw new OperatorError("it runs inside another program, which gives it its settings");
      await reload(settings);
      context.log.info("Reloaded routes, plug-ins, sources, accounts and certificates, as a command asked.");
      return routeValues(settings);
    };
    cleanup.add(await serveControl(context, { ...gateway, reloadSettings }));
    const status = await startStatusServer(context, gateway);
    cleanup.add(() => status?.close());
    return { ...gateway, reload, statusUrl: status?.url, stop: () => cleanup.run() };
  });
}
