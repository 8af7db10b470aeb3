import { accessKeys } from "../core/access/options.ts";
import { forwardKeys } from "../core/forward/options.ts";
import { iotdbKeys } from "../core/iotdb/options.ts";
import type { RouteSettings } from "../core/mapping/contract.ts";
import { pluginKeys } from "../core/mapping/formats/plugins/options.ts";
import { mappingKeys } from "../core/mapping/options.ts";
import { mqttKeys } from "../core/mqtt/options.ts";
import type { Address } from "../core/ports.ts";
import type { SourceSettings } from "../core/sources/options.ts";
import { storageKeys } from "../core/storage/options.ts";
import type { Context } from "../core/util/context.ts";
import { memoryKeys } from "../core/util/memory.ts";
import type { Key, ValuesOf } from "../core/util/option-kinds.ts";
import { statusKeys } from "./status-options.ts";

export const KEYS = {
  ...mqttKeys,
  ...accessKeys,
  ...iotdbKeys,
  ...storageKeys,
  ...memoryKeys,
  ...forwardKeys,
  ...mappingKeys,
  ...pluginKeys,
  ...statusKeys,
};

export type KeyName = keyof typeof KEYS;

export type SettingValues = ValuesOf<typeof KEYS>;

/** Checked settings under the names that users write, with the defaults that depend on other things filled in. */
export interface Settings extends SettingValues {
  readonly gateway_data_dir: string;
  readonly gateway_low_memory: boolean;
  readonly gateway_iotdb_urls: Address[];
  readonly routes: readonly RouteSettings[];
  readonly sources: readonly SourceSettings[];
}

/** What the code outside the core is built from. */
export type AppContext = Context<Settings>;

/** The keys by heading, as `init` and the manual present them. */
export const SECTIONS: Readonly<Record<string, Readonly<Record<string, Key<unknown>>>>> = {
  MQTT: mqttKeys,
  Logins: accessKeys,
  IoTDB: iotdbKeys,
  Disk: storageKeys,
  Memory: memoryKeys,
  Forwarding: forwardKeys,
  Payloads: mappingKeys,
  "Plug-ins": pluginKeys,
  "Status and logs": statusKeys,
};
