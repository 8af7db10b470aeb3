/** The rejects on the page, each with its payload, its reason and the command that fixes it. */
import type { Gateway } from "../core/gateway/gateway.ts";
import type { Inspector } from "../core/gateway/inspector.ts";
import type { RejectCause } from "../core/model/problem.ts";
import type { Reject } from "../core/storage/rejects/contract.ts";
import { BoundedMap } from "../core/util/bounded-map.ts";
import { printable } from "../core/util/log/printable.ts";
import { type ShownPayload, shownPayload, shownText } from "./shown.ts";

const MAX_REJECTS = 100;
const MAX_REASON_LENGTH = 2000;
/** Trying routes shares the CPU with real messages, so a larger payload is left to the command. */
const MAX_TRIED_BYTES = 16 * 1024;

/** What to do before a replay, for the causes that `suggest` does not deal with. */
const REMEDIES: Readonly<Record<Exclude<RejectCause, "payload" | "route">, string>> = {
  name: "Give the topic a route with a name that IoTDB accepts. Reload, then replay.",
  type: "Give the topic a route with no_reading, map or rename for this value. Reload, then replay.",
  time: "Set the device's clock, or give the route a time_field and time_format. Reload, then replay.",
  limit: "If the reason names a setting, raise it. Otherwise, have the device send less in one message.",
  permission: "Give the publisher the right that the reason names. Reload, then replay.",
  plugin: "Correct the plug-in. Reload, then replay.",
  server: "Correct the cause in IoTDB, then replay.",
};

export interface RejectView {
  readonly id: number;
  readonly cause: RejectCause;
  readonly topic: string;
  readonly topicLink: string;
  readonly clientId: string;
  readonly receivedAt: number;
  readonly reason: string;
  readonly payload: ShownPayload;
  readonly remedy: string;
  readonly command: string;
}

export interface RejectsView {
  /** Newest first. */
  readonly rejects: readonly RejectView[];
  readonly more: boolean;
  /** The gateway's time. */
  readonly now: number;
}

/** Undefined for text that could not be pasted safely or read on the screen. */
function shellWord(text: string): string | undefined {
  // Some shells, unlike sh, treat a backslash inside single quotes as special.
  if (text.length > 300 || printable(text) !== text || text.includes("\\")) return undefined;
  return /^[\w./:@=,-]+$/.test(text) ? text : `'${text.replaceAll("'", `'"'"'`)}'`;
}

/** `--topic` as a shell needs it, if it can be written safely. */
export function topicOption(topic: string): string | undefined {
  const word = shellWord(topic);
  return word && (topic.startsWith("-") ? `--topic=${word}` : `--topic ${word}`);
}

type RejectFix = Pick<RejectView, "remedy" | "command">;

/** What `suggest` makes of a payload: a route that stores it, one that needs the user's answers, or none. */
type RouteOutlook = "ready" | "unsure" | "none";

export class RejectList {
  readonly #gateway: Pick<Gateway, "inspector" | "suggest">;
  /** By reject id, since the page asks again with each new reject. */
  readonly #outlooks = new BoundedMap<number, RouteOutlook>(2 * MAX_REJECTS);

  constructor(gateway: Pick<Gateway, "inspector" | "suggest">) {
    this.#gateway = gateway;
  }

  async view(query: URLSearchParams, now: number): Promise<RejectsView> {
    const limit = Math.min(MAX_REJECTS, Math.max(1, Math.floor(Number(query.get("limit"))) || MAX_REJECTS));
    const filter = { topic: query.get("topic") ?? undefined };
    const found = await this.#gateway.inspector.rejects.findRecent(filter, limit + 1);
    const rejects: RejectView[] = [];
    for (const reject of found.slice(0, limit)) rejects.push({ ...factsOf(reject), ...(await this.#fixOf(reject)) });
    return { rejects, more: found.length > limit, now };
  }

  async #fixOf(reject: Reject): Promise<RejectFix> {
    const { id, cause, message } = reject;
    const option = topicOption(message.origin.topic);
    const replay = `mqtt-iotdb rejects replay ${option ?? id}`;
    if (cause !== "payload" && cause !== "route") {
      return (await noReadingFix(this.#gateway.inspector, reject)) ?? { remedy: REMEDIES[cause], command: replay };
    }
    const outlook = await this.#outlookOf(reject);
    if (outlook === "none") {
      return {
        remedy:
          "The gateway finds no route that reads this payload. Correct the device, or write a route or a plug-in and replay. If the message is of no use, this command deletes it.",
        command: `mqtt-iotdb rejects drop ${id}`,
      };
    }
    if (!option) return { remedy: "Add a route that reads this payload. Reload, then replay.", command: replay };
    if (outlook === "unsure") {
      return {
        remedy: "Add a route that reads this payload. This command drafts one, and says what you must add to it.",
        command: `mqtt-iotdb suggest ${option}`,
      };
    }
    return {
      remedy: "Add a route that reads this payload. This command writes one, reloads and replays.",
      command: `mqtt-iotdb suggest ${option} --apply`,
    };
  }

  async #outlookOf({ id, message: { origin, payload, receivedAt } }: Reject): Promise<RouteOutlook> {
    if (payload.length > MAX_TRIED_BYTES) return "unsure";
    const { topic } = origin;
    const outlook =
      this.#outlooks.get(id) ??
      (await this.#gateway.suggest({ topic, samples: [{ topic, payload: payload.view(), receivedAt }] }).then(
        ({ isReady, questions }): RouteOutlook => (isReady ? "ready" : questions.length > 0 ? "unsure" : "none"),
        // The command will show the same error, and the list must still be shown.
        (): RouteOutlook => "unsure",
      ));
    this.#outlooks.set(id, outlook);
    return outlook;
  }
}

function factsOf({ id, cause, reason, message }: Reject): Omit<RejectView, keyof RejectFix> {
  const { topic, clientId } = message.origin;
  return {
    id,
    cause,
    topic: shownText(topic),
    topicLink: `#topics/${encodeURIComponent(topic.toWellFormed())}`,
    clientId: shownText(clientId),
    receivedAt: message.receivedAt,
    reason: shownText(reason, MAX_REASON_LENGTH),
    payload: shownPayload(message.payload.view()),
  };
}

/** For a word such as "fault" in a series of numbers. The route's own `no_reading` values stay in the list. */
async function noReadingFix(inspector: Inspector, { cause, reason, message }: Reject): Promise<RejectFix | undefined> {
  const { topic } = message.origin;
  const [, word] =
    (cause === "type" && /cannot hold "(\p{L}[\p{L} _/-]{0,38}\p{L})"; give its route a no_reading/u.exec(reason)) ||
    [];
  if (word === undefined) return undefined;
  const listed = (await inspector.routeOption(topic, "no_reading"))?.split(",").map((value) => value.trim()) ?? [];
  const [forTopic, option] = [topicOption(topic), shellWord(`no_reading=${[...listed, word].join()}`)];
  if (!forTopic || !option || listed.includes(word)) return undefined;
  return {
    remedy: `If "${word}" means that there is no reading, this command says so in a route, reloads and replays. If it stands for a value, give the route a map.`,
    command: `mqtt-iotdb suggest ${forTopic} --option ${option} --apply`,
  };
}
