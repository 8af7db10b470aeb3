import type { AccessOptions } from "../access/options.ts";
import type { ForwardOptions } from "../forward/options.ts";
import type { IotdbOptions } from "../iotdb/options.ts";
import type { PluginOptions } from "../mapping/formats/plugins/options.ts";
import type { MappingOptions } from "../mapping/options.ts";
import type { MqttOptions } from "../mqtt/options.ts";
import type { SourcesOptions } from "../sources/options.ts";
import type { StorageOptions } from "../storage/options.ts";
import type { Context } from "../util/context.ts";

/** The options of all stages together. */
export type CoreOptions = AccessOptions &
  ForwardOptions &
  IotdbOptions &
  MappingOptions &
  MqttOptions &
  PluginOptions &
  SourcesOptions &
  StorageOptions;

export type CoreContext = Context<CoreOptions>;
