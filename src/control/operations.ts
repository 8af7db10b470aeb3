import type { AppContext } from "../config/settings.ts";
import { ForwardMonitor } from "../core/forward/monitor.ts";
import { createOperations, type Operations } from "../core/gateway/operations.ts";
import { SnapshotReporter } from "../core/gateway/reporter.ts";
import { openStorage, type Storage } from "../core/gateway/storage.ts";
import { FolderInUseError } from "../core/storage/data-folder.ts";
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
  try {
    const reporter = new SnapshotReporter(context, reached, new ForwardMonitor(context, "stopped"));
    return await use(createOperations(reached, () => reporter.snapshot()));
  } finally {
    await reached.close();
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
    await new Promise<void>((resolve) => clock.after(RETRY_MS, resolve));
  }
}
