import type { Context } from "../../../util/context.ts";
import type { ValuesOf } from "../../../util/option-kinds.ts";
import { duration, key, optionalKey, path } from "../../../util/option-kinds.ts";

export const pluginKeys = {
  gateway_plugin_dir: optionalKey(
    path,
    "The folder of formatter plug-ins. By default, ext/mqtt in IOTDB_HOME or beside the conf folder.",
  ),
  gateway_plugin_timeout: key(
    duration(100),
    "2s",
    "How long a plug-in may spend on one message before that message becomes a reject.",
  ),
};

export interface PluginOptions extends ValuesOf<typeof pluginKeys> {
  readonly mqtt_handler_pool_size: number;
}

export type PluginContext = Context<PluginOptions>;
