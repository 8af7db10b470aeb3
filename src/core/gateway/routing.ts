import type { Iotdb } from "../iotdb/contract.ts";
import type { Plugins } from "../mapping/formats/contract.ts";
import { loadPlugins } from "../mapping/formats/plugins/load.ts";
import type { Births } from "../mapping/formats/sparkplug/births.ts";
import type { KnownDevices } from "../mapping/known-devices.ts";
import { createMapper, type RoutingMapper } from "../mapping/mapper.ts";
import { SwitchableMapper } from "../mapping/switchable-mapper.ts";
import { Explainer } from "./explainer.ts";
import type { IotdbLookups } from "./lookups.ts";
import type { CoreContext, CoreOptions } from "./options.ts";

export interface RoutingParts {
  readonly births: Births;
  readonly devices: KnownDevices;
  readonly iotdb: Iotdb;
  readonly lookups: IotdbLookups;
}

/** The routes and plug-ins in force. A reload replaces both together, since a route may name a new plug-in. */
export class Routing {
  readonly mapper: SwitchableMapper;
  explainer: Explainer;
  readonly #context: CoreContext;
  readonly #parts: RoutingParts;
  #plugins: Plugins;
  #isClosed = false;

  /** Throws SettingsError if the routes cannot be used. */
  constructor(context: CoreContext, parts: RoutingParts, plugins: Plugins) {
    this.#context = context;
    this.#parts = parts;
    this.#plugins = plugins;
    this.mapper = new SwitchableMapper(this.#newMapper(context, plugins));
    this.explainer = this.#newExplainer(context, plugins);
  }

  /** Throws SettingsError if the routes cannot be used, and then keeps the old routes and plug-ins. */
  async reload({ routes, mqtt_payload_formatter, gateway_device_prefix }: CoreOptions): Promise<void> {
    const settings = { ...this.#context.settings, routes, mqtt_payload_formatter, gateway_device_prefix };
    const context = { ...this.#context, settings };
    const plugins = await loadPlugins(context);
    if (this.#isClosed) return plugins.close();
    try {
      this.mapper.switchTo(this.#newMapper(context, plugins));
    } catch (error) {
      plugins.close();
      throw error;
    }
    this.explainer.close();
    this.explainer = this.#newExplainer(context, plugins);
    this.#plugins.closeWhenIdle();
    this.#plugins = plugins;
  }

  close(): void {
    this.#isClosed = true;
    this.explainer.close();
    this.#plugins.close();
  }

  #newMapper(context: CoreContext, plugins: Plugins): RoutingMapper {
    const { births, devices, iotdb } = this.#parts;
    return createMapper(context, { plugins, births, devices, findDevices: (paths) => iotdb.findDevices(paths) });
  }

  #newExplainer(context: CoreContext, plugins: Plugins): Explainer {
    const { births, devices, lookups } = this.#parts;
    return new Explainer(context, { plugins, births, devices, knownTypes: lookups.cachedTypes });
  }
}
