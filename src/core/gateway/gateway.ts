import { openAccess } from "../access/access.ts";
import { Forwarder } from "../forward/forwarder.ts";
import { ForwardMonitor } from "../forward/monitor.ts";
import { countingNetwork } from "../forward/usage.ts";
import { createIotdb } from "../iotdb/iotdb.ts";
import type { RouteSettings } from "../mapping/contract.ts";
import type { ExplainRequest, Explanation } from "../mapping/explain.ts";
import { loadPlugins } from "../mapping/formats/plugins/load.ts";
import { Births } from "../mapping/formats/sparkplug/births.ts";
import { KnownDevices } from "../mapping/known-devices.ts";
import type { Suggestion, SuggestRequest } from "../mapping/suggest/contract.ts";
import { startBroker } from "../mqtt/broker.ts";
import type { ClientInfo } from "../mqtt/contract.ts";
import { openSources } from "../sources/sources.ts";
import { SilenceMonitor } from "../topics/silence.ts";
import { Watchers } from "../topics/watchers.ts";
import { Cleanup } from "../util/cleanup.ts";
import { gatherProblems, SettingsError } from "../util/errors.ts";
import { Inspector } from "./inspector.ts";
import { createIntake } from "./intake.ts";
import { gatewayLookups } from "./lookups.ts";
import { createOperations, type Operations } from "./operations.ts";
import type { CoreContext, CoreOptions } from "./options.ts";
import { Routing } from "./routing.ts";
import type { Snapshot } from "./snapshot.ts";
import { SnapshotReporter } from "./snapshot.ts";
import { openStorage } from "./storage.ts";

export interface Gateway extends Operations {
  /** Where it listens, such as `mqtt://127.0.0.1:1883`. */
  readonly urls: readonly string[];
  clients(limit: number): ClientInfo[];
  readonly inspector: Inspector;
  /** Tries a message, with draft routes before the gateway's own. Throws SettingsError if a draft is wrong. */
  explain(request: ExplainRequest, drafts?: readonly RouteSettings[]): Promise<Explanation>;
  suggest(request: SuggestRequest): Promise<Suggestion>;
  /** Takes new routes, plug-ins, accounts, certificates and sources. A SettingsError names the parts that stay old. */
  reload(settings: CoreOptions): Promise<void>;
  /** Acknowledges what is on disk, saves the progress, and releases the data folder. */
  stop(): Promise<void>;
}

/** Wires the stages together. With `listen: false` it only forwards the backlog. */
export function startGateway(context: CoreContext, { listen = true } = {}): Promise<Gateway> {
  return Cleanup.guard(async (cleanup) => {
    const plugins = await loadPlugins(context);
    cleanup.add(() => plugins.close());
    // No connection is opened before the storage is.
    const network = countingNetwork(context.runtime.network, (...bytes) => storage.checkpoints.usage.add(...bytes));
    const iotdb = await createIotdb({ ...context, runtime: { ...context.runtime, network } });

    const storage = await openStorage(context);
    cleanup.add(() => storage.close());
    const { state, queue } = storage;
    const births = new Births(state.space("sparkplug"), storage.crashEnd.seq);
    queue.onChange(() => births.forgetBelow(queue.start));

    const monitor = new ForwardMonitor(context, "connecting");
    const devices = new KnownDevices();
    const lookups = gatewayLookups(context.runtime.clock, iotdb, devices, monitor);
    const routing = new Routing(context, { births, devices, iotdb, lookups }, plugins);
    cleanup.add(() => routing.close());
    const { mapper } = routing;
    const access = await openAccess(context, { iotdb, state });
    cleanup.add(() => access.close());

    const watchers = new Watchers(context.runtime.clock);
    const intake = createIntake(storage, mapper, births, watchers);
    const sources = listen ? await openSources(context, { intake, state }) : undefined;
    const isOwnSource = sources?.isOwnConnect;
    // The broker deletes its state about lost messages before it waits for anything.
    if (listen) storage.crashEnd.forget();
    const broker = listen ? await startBroker(context, { intake, access, state, isOwnSource }) : undefined;
    sources?.start();
    // With no new messages, there is nothing to gather.
    const forwardSettings = listen ? context.settings : { ...context.settings, gateway_uplink_interval: 0 };
    const forwarder = new Forwarder(
      { ...context, settings: forwardSettings },
      { ...storage, mapper, access, iotdb },
      monitor,
    );
    cleanup.add(() => forwarder.stop());
    cleanup.add(async () => void (await Promise.all([broker?.close(), sources?.close()])));

    const silence = new SilenceMonitor(context, storage.topics, {
      expectEvery: (topic) => routing.explainer.expectEvery(topic),
      isBlocked: () => !listen || intake.isBlocked(),
    });
    cleanup.add(() => silence.stop());
    const checkSilence = (): void => silence.check();
    const inspector = new Inspector(context.runtime.clock, storage, {
      explainer: () => routing.explainer,
      watchers,
      checkSilence,
      lookups,
    });
    const reporter = new SnapshotReporter(context, storage, monitor);
    const snapshot = (): Promise<Snapshot> => {
      checkSilence();
      return reporter.snapshot(broker, mapper.sharedTimes, sources?.stats());
    };
    const reloadRoutes = async (settings: CoreOptions): Promise<void> => {
      await routing.reload(settings);
      silence.routesChanged();
      storage.notices.forget();
    };
    const operations = createOperations(storage, inspector, snapshot);
    return {
      ...operations,
      replayRejects: (filter) => operations.replayRejects(filter).finally(() => forwarder.sendNow()),
      urls: broker?.urls ?? [],
      clients: (limit) => broker?.clients(limit) ?? [],
      inspector,
      explain: (request, drafts = []) => routing.explainer.explainWith(drafts, lookups, request),
      suggest: (request) => routing.explainer.suggest({ precision: monitor.precision, ...request }),
      async reload(settings) {
        // A bad route must not hold back a renewed certificate.
        const steps = [
          () => reloadRoutes(settings),
          () => access.reload(settings),
          () => broker?.reload(settings),
          () => sources?.reload(settings),
        ];
        const problems = await gatherProblems(steps);
        // What was sent under the old rules must not be sent again under the new ones after a crash.
        await storage.checkpoints.now();
        if (problems.length > 0) throw new SettingsError(...problems);
      },
      stop: () => cleanup.run(),
    };
  });
}
