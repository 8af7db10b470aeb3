import { devicePath } from "../model/names.ts";
import type { Context } from "../util/context.ts";
import type { ValuesOf } from "../util/option-kinds.ts";
import { choice, key, kind, optionalKey, text } from "../util/option-kinds.ts";
import type { RouteSettings } from "./contract.ts";

/** Gives the path quoted, as IoTDB takes it. */
const devicePrefix = kind("a path below root and outside root.__system, such as root.mqtt", (path) => {
  try {
    return path.startsWith("root.") ? devicePath(path, "root") : undefined;
  } catch {
    return undefined;
  }
});

const integerType = choice("DOUBLE", "FLOAT", "INT32", "INT64", "TEXT");
const floatingType = choice("DOUBLE", "FLOAT", "TEXT");

export const mappingKeys = {
  mqtt_payload_formatter: key(
    text,
    "json",
    "The formatter to use if no route names one: json, auto, csv, kv, cbor, msgpack, line, influx, senml, sparkplug, none, or a plug-in's name.",
  ),
  gateway_device_prefix: key(
    devicePrefix,
    "root.mqtt",
    "The path that is put before a device if it does not start with root.",
  ),
  boolean_string_infer_type: key(
    choice("BOOLEAN", "TEXT"),
    "BOOLEAN",
    "The type of a series that starts with true or false: BOOLEAN or TEXT.",
  ),
  integer_string_infer_type: key(
    integerType,
    "DOUBLE",
    "The type of a series that starts with an integer: DOUBLE, FLOAT, INT32, INT64 or TEXT.",
  ),
  long_string_infer_type: optionalKey(
    integerType,
    "The same for an integer above 2^24, as older IoTDB versions have it.",
  ),
  floating_string_infer_type: key(
    floatingType,
    "DOUBLE",
    "The type of a series that starts with any other number: DOUBLE, FLOAT or TEXT.",
  ),
  nan_string_infer_type: key(
    floatingType,
    "DOUBLE",
    "The type of a series that starts with NaN: DOUBLE, FLOAT or TEXT.",
  ),
};

export interface MappingOptions extends ValuesOf<typeof mappingKeys> {
  readonly routes: readonly RouteSettings[];
}

export type MappingContext = Context<MappingOptions>;
