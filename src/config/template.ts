import { stringify } from "dot-properties";
import { SECTIONS } from "./settings.ts";

const HEADER = `# Settings for mqtt-iotdb, in Java's properties syntax. To change a setting, remove the # before it.
# "mqtt-iotdb check --connect" tries them. The manual is docs/settings.md.`;

const SOURCES = `### Sources

# A source is another broker that the gateway subscribes to. See docs/sources.md.
#gateway_source.plant.url=mqtt://broker:1883
#gateway_source.plant.topics=plant/#`;

const ROUTES = `### Routes

# A route says how the messages on some topics become rows. The first that matches wins. See docs/routes.md.
#gateway_route.meters.topic=meters/{site}/{meter}
#gateway_route.meters.formatter=auto
#gateway_route.meters.device=root.energy.{site}.{meter}`;

function line(name: string, value: string): string {
  return stringify([[name, value]], { keySep: "=", latin1: false, lineWidth: null });
}

function comment(text: string): string {
  return text.replace(/(.{1,108})(?: |$)/g, "# $1\n");
}

/** A settings file that turns the service on, sets `chosen`, and shows every other default in a comment. */
export function settingsTemplate(chosen: Readonly<Record<string, string>> = {}): string {
  const values: Readonly<Record<string, string>> = { enable_mqtt_service: "true", ...chosen };
  const sections = Object.entries(SECTIONS).flatMap(([title, keys]) => [
    `### ${title}`,
    ...Object.entries(keys).map(([name, { about, fallback = "" }]) => {
      const value = values[name];
      return comment(about) + (value === undefined ? `#${line(name, fallback)}` : line(name, value));
    }),
  ]);
  const group = (text: string, prefix: string): string => {
    const chosenLines = Object.entries(values).filter(([name]) => name.startsWith(prefix));
    return [text, ...chosenLines.map(([name, value]) => line(name, value))].join("\n");
  };
  return `${[HEADER, ...sections, group(SOURCES, "gateway_source."), group(ROUTES, "gateway_route.")].join("\n\n")}\n`;
}
