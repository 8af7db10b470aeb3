/** The page's box for trying a topic and a payload. */
import { z } from "zod";
import type { AppContext } from "../config/settings.ts";
import type { Gateway } from "../core/gateway/gateway.ts";
import type { Explanation } from "../core/mapping/explain.ts";
import { counted, numberText } from "./format.ts";
import type { Respond } from "./responses.ts";
import { refusal } from "./responses.ts";

const MAX_SHOWN_POINTS = 200;
const MAX_NAME_LENGTH = 65_535;

const requestSchema = z.object({
  topic: z.string().max(MAX_NAME_LENGTH),
  payload: z.string(),
  clientId: z.string().max(MAX_NAME_LENGTH).optional(),
});

export interface TryMessageView {
  readonly outcome: Explanation["outcome"];
  readonly summary: string;
  readonly problems: readonly string[];
  /** Series, type, value and time. */
  readonly points: readonly (readonly string[])[];
}

export function createTryMessage({ settings }: AppContext, gateway: Gateway): Respond {
  let isBusy = false;
  return async (request) => {
    // Another site's page cannot send this type without a permission that it never gets.
    if (!request.headers.get("content-type")?.startsWith("application/json")) return refusal(415, "Send JSON.");
    const { data } = requestSchema.safeParse(await request.json().catch(() => undefined));
    if (!data) return refusal(400, 'Send {"topic": "…", "payload": "…"}.');
    if (!/^[^+#]+$/.test(data.topic)) return refusal(400, "Give a topic that a device publishes to, without + or #.");
    const payload = new TextEncoder().encode(data.payload);
    const limit = settings.mqtt_max_message_size;
    if (payload.length > limit) return refusal(413, `The payload is over mqtt_max_message_size, ${limit} bytes.`);
    // Trials share the plug-ins' threads with real messages.
    if (isBusy) return refusal(429, "Another payload is being tried. Try again in a moment.");
    isBusy = true;
    try {
      return Response.json(present(await gateway.explain({ ...data, payload })));
    } finally {
      isBusy = false;
    }
  };
}

function present({ route, formatter, outcome, rows, problems }: Explanation): TryMessageView {
  const points = rows.flatMap(({ date, timeFrom, points }) =>
    points.map(({ series, type, value }) => [series, type, value, timeFrom === "arrival" ? "on arrival" : date]),
  );
  const stored = `${counted(points.length, "point")} would be stored`;
  const result = {
    stored,
    rejected: points.length > 0 ? `${stored}, and the rest rejected` : "It would be rejected",
    ignored: "Nothing would be stored",
  }[outcome];
  const way = `${route === null ? "No route matches" : `The route is ${route}`}, and the formatter is ${formatter}`;
  const cut = points.length > MAX_SHOWN_POINTS ? ` These are the first ${numberText(MAX_SHOWN_POINTS)}.` : "";
  return {
    outcome,
    summary: `${result}. ${way}.${cut}`,
    problems: problems.map(({ reason }) => reason),
    points: points.slice(0, MAX_SHOWN_POINTS),
  };
}
