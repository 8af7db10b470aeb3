import { parseProperties } from "../../../../src/config/properties.ts";
import { Births } from "../../../../src/core/mapping/formats/sparkplug/births.ts";
import { suggestRoute } from "../../../../src/core/mapping/suggest/suggest.ts";
import { ARRIVAL } from "../../../support/mapping.ts";
import { testSettings } from "../../../support/settings.ts";

const bytesOf = (payload) =>
  Buffer.from(typeof payload === "string" || payload instanceof Uint8Array ? payload : JSON.stringify(payload));

/** `payloads` are text, bytes, values to send as JSON, or whole samples with a `payload`. */
export function suggestFor(payloads, { topic = "t", settings = {}, ...request } = {}) {
  const context = { settings: testSettings(settings), runtime: { clock: { now: () => ARRIVAL } } };
  const parts = { plugins: { names: [], format: async () => 0, close() {} }, births: new Births() };
  const samples = payloads.map((sample) =>
    sample?.topic ? { ...sample, payload: bytesOf(sample.payload) } : { topic, payload: bytesOf(sample) },
  );
  return suggestRoute(context, parts, { topic, samples, localZone: "Europe/Berlin", ...request });
}

/** The options other than `topic` and `formatter=auto`, on one line. */
export function optionsOf({ options }) {
  const all = options.map((option) => option.join("="));
  return all.filter((option) => !/^topic=|^formatter=auto$/.test(option)).join(" ");
}

/** The settings that the suggestion's text gives when it is read as a file. */
export function settingsOf({ text }) {
  return Object.fromEntries(
    parseProperties(Buffer.from(text), "suggested", ".").map(({ name, value }) => [name, value]),
  );
}
