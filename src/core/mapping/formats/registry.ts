import { binary } from "./binary/decode.ts";
import { cbor } from "./cbor.ts";
import type { Format } from "./contract.ts";
import { csv } from "./csv/decode.ts";
import { auto, json } from "./json/decode.ts";
import { kv } from "./kv.ts";
import { line } from "./line/format.ts";
import { influx } from "./line/influx.ts";
import { msgpack } from "./msgpack.ts";
import { senml } from "./senml.ts";
import { sparkplug } from "./sparkplug/format.ts";

/** To add a format, implement `DocumentFormat` in a file beside this one, and list it here. See CONTRIBUTING.md. */
const BUILT_IN_FORMATS: readonly Format[] = [
  json,
  auto,
  csv,
  kv,
  cbor,
  msgpack,
  binary,
  line,
  influx,
  senml,
  sparkplug,
  { kind: "none", name: "none" },
];

/** Every format by its name: the built-in ones, then the plug-ins, which replace any of the same name. */
export function formatsByName(pluginNames: readonly string[]): ReadonlyMap<string, Format> {
  const plugins = pluginNames.map((name): Format => ({ kind: "plugin", name }));
  return new Map([...BUILT_IN_FORMATS, ...plugins].map((format) => [format.name, format]));
}
