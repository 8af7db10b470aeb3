/** The page's route builder: it shows what a message would become, with a draft route or without. It changes nothing. */
import { Buffer } from "node:buffer";
import { z } from "zod";
import { parseProperties } from "../config/properties.ts";
import type { AppContext } from "../config/settings.ts";
import { classifyEntries } from "../config/validate.ts";
import type { Gateway } from "../core/gateway/gateway.ts";
import type { RouteSettings } from "../core/mapping/contract.ts";
import type { Explanation } from "../core/mapping/explain.ts";
import { OperatorError, SettingsError } from "../core/util/errors.ts";
import { counted, noticeText, numberText, valueText } from "./format.ts";
import { refusal } from "./responses.ts";
import { hexOf, shownText, textOf } from "./shown.ts";

const MAX_SHOWN_POINTS = 200;
const MAX_NAME_LENGTH = 65_535;
const MAX_ROUTE_LENGTH = 64 * 1024;
const MAX_REASON_LENGTH = 2000;

const requestSchema = z.object({
  topic: z.string().max(MAX_NAME_LENGTH),
  payload: z.string(),
  /** The payload is written in hex. */
  isHex: z.boolean().optional(),
  clientId: z.string().max(MAX_NAME_LENGTH).optional(),
  username: z.string().max(MAX_NAME_LENGTH).optional(),
  /** Lines of settings. */
  route: z.string().max(MAX_ROUTE_LENGTH).optional(),
});

export type BuilderForm = z.infer<typeof requestSchema>;

interface BuilderRequest extends Omit<BuilderForm, "payload"> {
  readonly payload: Uint8Array;
}

export interface BuilderResult {
  readonly outcome: Explanation["outcome"];
  readonly summary: string;
  readonly problems: readonly string[];
  /** Notices, warnings about the draft, and what was assumed. */
  readonly remarks: readonly string[];
  /** Series, type, value and time. */
  readonly points: readonly (readonly string[])[];
}

export class RouteBuilder {
  readonly #context: AppContext;
  readonly #gateway: Gateway;
  #isBusy = false;

  constructor(context: AppContext, gateway: Gateway) {
    this.#context = context;
    this.#gateway = gateway;
  }

  /** A topic's latest message or a reject, as the form takes it. */
  async sample(query: URLSearchParams): Promise<Response> {
    const { record, rejects } = this.#gateway.inspector;
    const entry = record.get(query.get("topic") ?? "");
    const [reject] = query.has("reject") ? await rejects.findRecent({ ids: [Number(query.get("reject"))] }, 1) : [];
    const message =
      (reject && { ...reject.message, payload: reject.message.payload.view() }) ??
      (entry && record.latestMessages(entry, 1)[0]);
    if (!message) return refusal(404, "That message is no longer kept.");
    const { topic, clientId, username } = message.origin;
    const text = textOf(message.payload);
    const payload = text ?? hexOf(message.payload);
    return Response.json({ topic, clientId, username, payload, isHex: text === undefined } satisfies BuilderForm);
  }

  explain(request: Request): Promise<Response> {
    return this.#answer(request, async ({ route = "", ...message }) => {
      try {
        const { routes, warnings } = readDraft(route);
        const explanation = await this.#gateway.explain(message, routes);
        return present(explanation, [...warnings, ...(await this.#placeRemarks(explanation, routes))]);
      } catch (error) {
        if (!(error instanceof SettingsError)) throw error;
        const problems = error.problems.map((problem) => shownText(problem, MAX_REASON_LENGTH));
        return { outcome: "rejected", summary: "The route cannot be used.", problems, remarks: [], points: [] };
      }
    });
  }

  /** The topic's other recent messages count too, since one message seldom shows every field. */
  suggest(request: Request): Promise<Response> {
    return this.#answer(request, async ({ topic, payload }) => {
      const { record } = this.#gateway.inspector;
      const entry = record.get(topic);
      const recent = (entry ? record.latestMessages(entry) : []).filter((kept) => kept.size === kept.payload.length);
      const samples = recent.map((kept) => ({ topic, payload: kept.payload, receivedAt: kept.receivedAt }));
      // A payload that was typed or edited stands alone.
      const own = samples.find((sample) => Buffer.compare(sample.payload, payload) === 0);
      const chosen = own ? [own, ...samples.filter((sample) => sample !== own)] : [{ topic, payload }];
      const { text } = await this.#gateway.suggest({ topic, samples: chosen });
      // The page shows the series below the route. As a comment, they would be wrong after the first edit.
      return { route: text.replace(/\n# It stores:\n(#.*\n)+/, "") };
    });
  }

  /** The draft is tried before the gateway's own routes. This says what that means for pasting it. */
  async #placeRemarks({ topic, route }: Explanation, drafts: readonly RouteSettings[]): Promise<string[]> {
    if (drafts.length === 0) return [];
    if (!drafts.some(({ name }) => name === route)) return ["The route above does not match this topic."];
    const current = await this.#gateway.inspector.routeNameOf(topic);
    if (current === undefined) return [];
    if (current === route) return [`Replace the lines of the route ${current} in the settings with these.`];
    return [`The route ${current} matches this topic too. In the settings, put the new route above it.`];
  }

  async #answer(request: Request, work: (form: BuilderRequest) => Promise<unknown>): Promise<Response> {
    // Another site's page cannot send this type without a permission that it never gets.
    if (!request.headers.get("content-type")?.startsWith("application/json")) return refusal(415, "Send JSON.");
    const { data } = requestSchema.safeParse(await request.json().catch(() => undefined));
    if (!data) return refusal(400, 'Send {"topic": "…", "payload": "…"}.');
    if (!/^[^+#]+$/.test(data.topic)) return refusal(400, "Give a topic that a device publishes to, without + or #.");
    const written = data.isHex ? data.payload.replace(/\s/g, "") : data.payload;
    if (data.isHex && (written.length % 2 === 1 || /[^\da-f]/i.test(written))) {
      return refusal(400, "In hex, write each byte as two digits, such as 01 ff.");
    }
    const payload = Buffer.from(written, data.isHex ? "hex" : "utf8");
    const limit = this.#context.settings.mqtt_max_message_size;
    if (payload.length > limit) return refusal(413, `The payload is over mqtt_max_message_size, ${limit} bytes.`);
    // These share the CPU and the plug-ins' threads with real messages.
    if (this.#isBusy) return refusal(429, "Another payload is being tried. Try again in a moment.");
    this.#isBusy = true;
    try {
      return Response.json(await work({ ...data, payload }));
    } catch (error) {
      if (!(error instanceof OperatorError || error instanceof SettingsError)) throw error;
      return refusal(422, shownText(error.message, MAX_REASON_LENGTH));
    } finally {
      this.#isBusy = false;
    }
  }
}

function readDraft(text: string): { routes: readonly RouteSettings[]; warnings: readonly string[] } {
  const entries = parseProperties(Buffer.from(text), "", ".").map((entry) => ({
    ...entry,
    where: `Line ${entry.where.slice(1)}`,
  }));
  const other = entries.find(({ name }) => !name.startsWith("gateway_route."));
  if (other)
    throw new SettingsError(
      `${other.where}: write only route options here, such as gateway_route.meters.topic=meters/+`,
    );
  const { routes, problems, warnings } = classifyEntries(entries);
  if (problems.length > 0) throw new SettingsError(...problems);
  return { routes, warnings };
}

function present(explanation: Explanation, warnings: readonly string[]): BuilderResult {
  const { route, formatter, outcome, rows, problems, notices, filteredRecords, assumptions } = explanation;
  const remarks = [
    ...warnings,
    ...notices.map((notice) => `Notice: ${noticeText(notice)}`),
    ...(filteredRecords > 0 ? [`keep_if leaves out ${counted(filteredRecords, "record")}.`] : []),
    ...assumptions,
  ];
  const points = rows.flatMap((row) => row.points.map((point) => ({ ...point, row })));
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
    summary: shownText(`${result}. ${way}.${cut}`),
    problems: problems.map(({ reason }) => shownText(reason, MAX_REASON_LENGTH)),
    remarks: remarks.map((remark) => shownText(remark, MAX_REASON_LENGTH)),
    points: points
      .slice(0, MAX_SHOWN_POINTS)
      .map(({ row, ...point }) => [
        shownText(point.series),
        point.typeFrom === "new" ? `${point.type}, new` : point.type,
        shownText(valueText(point)),
        row.timeFrom === "arrival" ? "on arrival" : row.date,
      ]),
  };
}
