/**
 * Reads a one-row JSON payload without parsing it, by matching it against skeletons of earlier ones. It decides
 * nothing itself: which device, names and types a payload gives is remembered from the general path.
 */
import type { Message, Source } from "../../../model/message.ts";
import type { Row } from "../../../model/row.ts";
import { detached } from "../../../model/shapes.ts";
import type { Job } from "../../routes/job.ts";
import type { Placement } from "../../routes/placement.ts";
import type { Route } from "../../routes/route.ts";
import type { FormatContext } from "../contract.ts";
import type { Trace } from "./format.ts";
import { Skeleton } from "./skeleton.ts";
import { findSlots } from "./slots.ts";

const MAX_SKELETONS_A_ROUTE = 16;
const MAX_SAMPLE_BYTES = 16 * 1024;
/** Roughly the bytes that it may hold before it starts afresh. */
const MAX_WEIGHT = 8 * 2 ** 20;
const ENTRY_WEIGHT = 300;
/** Making a skeleton costs several parses. Where payloads never repeat, only one in this many pays for it. */
const LESSON_COST = 64;
const MAX_CREDIT = 32 * LESSON_COST;

interface Known {
  readonly skeleton: Skeleton;
  /** By sender, then by the skeleton's key. */
  readonly places: Map<string, Map<string, Pick<Placement, "shape" | "tags">>>;
}

/** All besides the payload that can decide where a row goes. */
function senderOf({ topic, clientId, username }: Source, route: Route): string {
  return route.usesLogin ? `${topic}\0${clientId}\0${username}` : topic;
}

export class FastPath {
  /** The skeleton that fitted last comes first. */
  readonly #byRoute = new Map<Route, Known[]>();
  #weight = 0;
  #credit = MAX_CREDIT;

  /** Undefined leaves the message to the general path. */
  read(message: Message, route: Route, context: FormatContext): Row | undefined {
    const candidates = this.#byRoute.get(route);
    if (!candidates) return undefined;
    for (const known of candidates) {
      const { skeleton, places } = known;
      const values = skeleton.read(message.payload, context.precision, message.receivedAt);
      if (!values) continue;
      if (known !== candidates[0]) moveToFront(candidates, known);
      const place = places.get(senderOf(message.source, route))?.get(skeleton.key);
      if (!place) return undefined;
      for (let column = 0; column < place.tags.length; column++) values[column] = place.tags[column] ?? null;
      return { message, shape: place.shape, time: skeleton.time ?? context.arrivalTime(message), values };
    }
    return undefined;
  }

  /** Remembers what the general path made of a message that `read` has just passed up. */
  learn(job: Job, trace: Trace): void {
    const { message, match, context, output } = job;
    if (output.rows.length !== 1 || output.problems.length > 0 || message.payload.length > MAX_SAMPLE_BYTES) return;
    if (this.#weight > MAX_WEIGHT) {
      this.#byRoute.clear();
      this.#weight = 0;
    }
    const fits = (known?: Known): known is Known =>
      known?.skeleton.read(message.payload, context.precision, message.receivedAt) !== undefined;
    const candidates = this.#byRoute.get(match.route) ?? [];
    let [known] = candidates;
    if (!fits(known)) {
      known = this.#study(job, trace);
      if (!fits(known)) return;
      this.#byRoute.set(match.route, [known, ...candidates.slice(0, MAX_SKELETONS_A_ROUTE - 1)]);
    }
    const sender = senderOf(message.source, match.route);
    const { shape, tags } = trace.placement;
    const byKey = known.places.get(sender) ?? new Map();
    known.places.set(sender, byKey.set(known.skeleton.key, { shape, tags: tags.map(detached) }));
    this.#weight += ENTRY_WEIGHT + 2 * (sender.length + known.skeleton.key.length);
  }

  #study(job: Job, trace: Trace): Known | undefined {
    this.#credit = Math.min(this.#credit + 1, MAX_CREDIT);
    if (this.#credit < LESSON_COST) return undefined;
    this.#credit -= LESSON_COST;
    const slots = findSlots(job, trace);
    if (!slots) return undefined;
    const { payload } = job.message;
    const width = trace.placement.shape.names.length;
    this.#weight += payload.length + 80 * slots.length;
    return {
      skeleton: new Skeleton(payload, slots, width, "readings" in trace, job.match.route.time),
      places: new Map(),
    };
  }
}

function moveToFront(candidates: Known[], known: Known): void {
  for (let index = candidates.indexOf(known); index > 0; index--) candidates[index] = candidates[index - 1] ?? known;
  candidates[0] = known;
}
