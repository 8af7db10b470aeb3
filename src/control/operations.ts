import type { AppContext } from "../config/settings.ts";
import { ForwardMonitor } from "../core/forward/monitor.ts";
import { Explainer } from "../core/gateway/explainer.ts";
import { Inspector } from "../core/gateway/inspector.ts";
import { createOperations, type Operations } from "../core/gateway/operations.ts";
import { SnapshotReporter } from "../core/gateway/snapshot.ts";
import { openStorage, type Storage } from "../core/gateway/storage.ts";
import { loadPlugins } from "../core/mapping/formats/plugins/load.ts";
import { Births } from "../core/mapping/formats/sparkplug/births.ts";
import { FolderInUseError } from "../core/storage/data-folder.ts";
import { Cleanup } from "../core/util/cleanup.ts";
import { sleep } from "../core/util/yield.ts";
import { connectToGateway } from "./client.ts";
import { enterExistingFolder } from "./existing-folder.ts";

/** A gateway that is starting or stopping, or another command, locks the folder for a moment without answering. */
const LOCK_WAIT_MS = 10_000;
const RETRY_MS = 200;

/** Works on the data folder itself if it is free, and through the running gateway if not. */
export async function withOperations<T>(context: AppContext, use: (operations: Operations) => Promise<T>): Promise<T> {
  enterExistingFolder(context.settings.gateway_data_dir);
  const reached = await openFolderOrConnect(context);
  if (!("queue" in reached)) return use(reached);
  const cleanup = new Cleanup();
  cleanup.add(() => reached.close());
  // Only `topics` needs the routes, so the other commands still work while those are wrong.
  const loadRoutes = async (): Promise<Explainer> => {
    const plugins = await loadPlugins(context);
    cleanup.add(() => plugins.close());
    const loaded = new Explainer(context, { plugins, births: new Births() });
    cleanup.add(() => loaded.close());
    return loaded;
  };
  let explainer: Promise<Explainer> | undefined;
  try {
    const inspector = new Inspector(context.runtime.clock, reached, { explainer: () => (explainer ??= loadRoutes()) });
    const reporter = new SnapshotReporter(context, reached, new ForwardMonitor(context, "stopped"));
    return await use(createOperations(reached, inspector, () => reporter.snapshot()));
  } finally {
    await cleanup.run();
  }
}

async function openFolderOrConnect(context: AppContext): Promise<Storage | Operations> {
  const { clock } = context.runtime;
  const giveUpAt = clock.monotonic() + LOCK_WAIT_MS;
  while (true) {
    try {
      return await openStorage(context);
    } catch (error) {
      if (!(error instanceof FolderInUseError)) throw error;
      const gateway = await connectToGateway(context).catch(() => undefined);
      if (gateway) return gateway;
      if (clock.monotonic() > giveUpAt) throw error;
    }
    await sleep(clock, RETRY_MS);
  }
}
