import { explain } from "../../src/core/mapping/explain.ts";
import { Births } from "../../src/core/mapping/formats/sparkplug/births.ts";
import { createMapper } from "../../src/core/mapping/mapper.ts";
import { newOrigin } from "../../src/core/model/message.ts";
import { rangeOf } from "./bytes.ts";
import { testSettings } from "./settings.ts";

export const ARRIVAL = 1_770_000_000_000;
export const AUTO = { mqtt_payload_formatter: "auto" };
const NO_PLUGINS = { names: [], format: async () => {}, close() {} };

/** `route("a", { topic: "x" })` gives the settings of one route. */
export function route(name, options) {
  return Object.fromEntries(Object.entries(options).map(([key, value]) => [`gateway_route.${name}.${key}`, value]));
}

export function testMapper(settings = {}, plugins = NO_PLUGINS) {
  return createMapper({ settings: testSettings(settings) }, { plugins, births: new Births() });
}

export function testMessage(topic, payload, { clientId = "c1", username = "u1", ...rest } = {}) {
  const origin = newOrigin(topic, { clientId, username, realm: "gateway" });
  return { seq: 1, origin, payload: rangeOf(payload), qos: 1, receivedAt: ARRIVAL, sharesTime: false, ...rest };
}

/** What a message becomes: `points` as "series TYPE value", with " @time" unless it is the arrival time. */
export async function mapped(
  topic,
  payload,
  settings = {},
  { plugins = NO_PLUGINS, births = new Births(), ...request } = {},
) {
  const context = { settings: testSettings(settings), runtime: { clock: { now: () => ARRIVAL } } };
  const parts = { plugins, births };
  const { rows, problems } = await explain(context, parts, { topic, payload: Buffer.from(payload), ...request });
  const points = rows.flatMap(({ points, time, timeFrom }) =>
    points.map(({ series, category, type, value }) =>
      [series, category, type, value, timeFrom === "payload" && `@${time}`]
        .filter((part) => part || part === "")
        .join(" "),
    ),
  );
  return { points, reasons: problems.map(({ reason }) => reason), causes: problems.map(({ cause }) => cause) };
}

/** The points of a message that must give no problem. */
export async function pointsOf(...args) {
  const { points, reasons } = await mapped(...args);
  if (reasons.length > 0) throw new Error(`rejected: ${reasons.join("; ")}`);
  return points;
}
