import { accessKeys } from "../core/access/options.ts";
import { forwardKeys } from "../core/forward/options.ts";
import { iotdbKeys } from "../core/iotdb/options.ts";
import { pluginKeys } from "../core/mapping/formats/plugins/options.ts";
import { mappingKeys } from "../core/mapping/options.ts";
import { mqttKeys } from "../core/mqtt/options.ts";
import { storageKeys } from "../core/storage/options.ts";
import { memoryKeys } from "../core/util/memory.ts";
import type { Key } from "../core/util/option-kinds.ts";
import { statusKeys } from "./status-options.ts";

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
