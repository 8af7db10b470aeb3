import { KEYS } from "../../src/config/settings.ts";
import { readSources } from "../../src/config/source-settings.ts";
import { classifyEntries } from "../../src/config/validate.ts";

/** The defaults, with some settings written as in a file. Routes are `gateway_route.<name>.<option>` keys. */
export function testSettings(written = {}) {
  const settings = { routes: [] };
  const all = { gateway_data_dir: "/data", gateway_iotdb_urls: "127.0.0.1:6667", ...written };
  for (const [name, key] of Object.entries(KEYS)) {
    const text = all[name] ?? key.fallback;
    settings[name] = text === undefined ? undefined : key.kind.parse(String(text));
  }
  for (const [name, value] of Object.entries(written)) {
    const [, route, option] = /^gateway_route\.([^.]+)\.(.+)$/s.exec(name) ?? [];
    if (!route) {
      if (!(name in KEYS) && !name.startsWith("gateway_source.")) throw new Error(`${name} is not a setting`);
      continue;
    }
    if (!settings.routes.some((known) => known.name === route))
      settings.routes.push({ name: route, options: new Map() });
    settings.routes.find((known) => known.name === route).options.set(option, { value: String(value), where: "test" });
  }
  const entries = Object.entries(written).map(([name, value]) => ({
    name,
    value: String(value),
    where: "test",
    folder: "/",
  }));
  const { sourceEntries } = classifyEntries(entries.filter(({ name }) => name.startsWith("gateway_source.")));
  const { sources, problems } = readSources(sourceEntries, settings);
  if (problems.length > 0) throw new Error(problems.join("\n"));
  return { ...settings, sources };
}
