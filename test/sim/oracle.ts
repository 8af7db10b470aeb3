import { FAILING_DEVICE, LIST_DEVICE } from "./messages.ts";
import { routedDevice } from "./operator.ts";

const describe = ({ topic, payload, qos }) => `${topic} ${payload.slice(0, 100)} (QoS ${qos})`;
const isAcknowledged = ({ acknowledgedAt }) => acknowledgedAt !== undefined;

/**
 * Checks the promises by what the devices sent and heard, what the operator did, and what IoTDB and the rejects have.
 * It shares no code with the gateway. Each broken promise is a sentence in `verdicts`, whose first word is its kind.
 */
export class Oracle {
  verdicts = [];
  /** Whether IoTDB has ever failed one device while it took others. */
  hasFailedOneDevice = false;
  #site;
  #messages;
  #rules;
  /** The value of every point that was ever written, by series and time, even if IoTDB has lost it since. */
  #written = new Map();
  #removedIds = new Set();
  #messageByValue = new Map();
  #indexed = 0;

  /** `messages` and `rules` are lists that grow. */
  constructor(site, messages, rules) {
    this.#site = site;
    this.#messages = messages;
    this.#rules = rules;
    site.iotdb.series = watchedSeries((series, time, value) => this.#checkWrite(series, time, value));
  }

  /** The messages that were acknowledged by then have been sent, and the gateway has saved that. */
  noteFinished(time) {
    for (const message of this.#messages) if (message.acknowledgedAt <= time) message.isFinished = true;
  }

  /** The operator is about to drop or replay these rejects. */
  noteRemoving(rejects, action) {
    for (const message of rejects.map((reject) => this.#messageOf(reject)).filter(Boolean)) {
      if (action === "dropRejects") message.mayBeDropped = true;
      else Object.assign(message, { replays: (message.replays ?? 0) + 1, isFinished: false, isGone: false });
    }
  }

  noteRemoved(rejects, action) {
    for (const reject of rejects) {
      this.#removedIds.add(reject.id);
      const message = this.#messageOf(reject);
      const isOnlyCopy = message?.sends === 1 && !message.replays;
      if (action === "dropRejects" && isOnlyCopy && reject.cause !== "server") message.isGone = true;
    }
  }

  /** The acknowledged messages that have a reading which is neither in IoTDB nor accounted for. */
  missing(rejects, isExpected = () => true) {
    const stored = new Set();
    for (const { points } of this.#site.iotdb.series.values()) for (const value of points.values()) stored.add(value);
    const rejected = new Set(rejects.map((reject) => this.#messageOf(reject)));
    return this.#messages.filter((message) => {
      if (!isAcknowledged(message) || message.mayBeDropped || message.mayBeEvicted) return false;
      if (this.#rulesFor(message, message.acknowledgedAt).some((rules) => isIgnored(message, rules))) return false;
      if (message.kind === "garbage") return !rejected.has(message) && isExpected(message);
      // A reject accounts only for the readings that can be refused. The others of its message must be stored.
      const isAccountedFor = (reading) => stored.has(reading.value) || (rejected.has(message) && canBeRefused(reading));
      return message.readings.some((reading) => isExpected(message, reading) && !isAccountedFor(reading));
    });
  }

  report(kind, messages) {
    if (messages.length > 0) this.verdicts.push(`${kind}: ${messages.map(describe).join(", ")}`);
  }

  checkRejects(rejects) {
    for (const reject of rejects) {
      const message = this.#messageOf(reject);
      if (!message) this.verdicts.push(`invented: a reject on ${reject.topic}`);
      else if (!this.#mayBeRejected(message, reject))
        this.verdicts.push(`rejected: ${describe(message)}: ${reject.reason}`);
      if (this.#removedIds.has(reject.id)) this.verdicts.push(`returned: reject ${reject.id} on ${reject.topic}`);
    }
  }

  /** For when all faults have ended, and the gateway has nothing left to send. */
  checkEnd({ rejects, counts, mayDrop }) {
    this.checkRejects(rejects);
    const lost = this.missing(rejects);
    if (lost.length > (mayDrop ? counts.dropped : 0)) this.report("lost", lost);

    for (const [message, same] of Map.groupBy(rejects, (reject) => this.#messageOf(reject))) {
      if (message && same.length > maxCopies(message) + (message.replays ?? 0)) this.report("doubled", [message]);
    }
    const { received, ...outcomes } = counts;
    const sum = Object.values(outcomes).reduce((a, b) => a + b);
    if (sum !== received || Object.values(outcomes).some((count) => count < 0)) {
      this.verdicts.push(`miscounted: ${JSON.stringify(counts)}`);
    }
  }

  #checkWrite(series, time, value) {
    const point = `${series} at ${time}`;
    const before = this.#written.get(point);
    if (before === value) return;
    this.#written.set(point, value);
    if (before !== undefined) this.verdicts.push(`overwritten: ${point} was ${before}, and is ${value}`);

    const message = this.#messageWith(value);
    const reading = message?.readings.find((candidate) => candidate.value === value);
    const isRight = (rules) => series === seriesOf(message, reading, rules) && time === (reading.time ?? time);
    if (!reading || !this.#rulesFor(message).some(isRight)) return this.verdicts.push(`invented: ${point} is ${value}`);
    if (message.isFinished) this.verdicts.push(`rewritten: ${point} is new, long after ${describe(message)} was sent`);
    if (message.isGone && (message.kind === "routed" || reading.name === "guarded")) {
      this.verdicts.push(`returned: ${point} is stored, although its reject was dropped`);
    }
    // A reading with a time of its own is the same point, however often it is sent.
    reading.copies = (reading.copies ?? 0) + 1;
    if (reading.time === undefined && reading.copies > maxCopies(message)) this.report("doubled", [message]);
  }

  #mayBeRejected(message, { cause, reason }) {
    const anyRules = (test) => this.#rulesFor(message).some(test);
    if (message.kind === "garbage") return reason !== "";
    if (cause === "time") return message.kind === "list";
    if (cause === "route") return anyRules((rules) => isIgnored(message, rules));
    if (cause === "permission") return message.kind === "guarded" && anyRules((rules) => !rules.allowsGuarded);
    const isForFailingDevice = message.readings.some(({ device }) => device === FAILING_DEVICE);
    return isForFailingDevice && this.hasFailedOneDevice && /\(status \d+\)/.test(reason);
  }

  /** The rules that may have been in force at some time between a message's first sending and `until`. */
  #rulesFor({ sentAt }, until = Infinity) {
    return this.#rules.filter(({ writtenAt, replacedAt }) => replacedAt >= sentAt && writtenAt <= until);
  }

  #messageWith(value) {
    for (; this.#indexed < this.#messages.length; this.#indexed++) {
      const message = this.#messages[this.#indexed];
      for (const reading of message.readings) this.#messageByValue.set(reading.value, message);
    }
    return this.#messageByValue.get(value);
  }

  #messageOf(reject) {
    reject.payload ??= atob(reject.payloadBase64);
    return this.#messages.find(({ topic, payload }) => payload === reject.payload && topic === reject.topic);
  }
}

function maxCopies({ qos, sends }) {
  return qos === 2 ? Math.min(1, sends) : sends;
}

function isIgnored({ kind }, { storesRouted }) {
  return kind === "routed" && !storesRouted;
}

function canBeRefused({ device, name }) {
  return [undefined, FAILING_DEVICE, LIST_DEVICE].includes(device) || name === "guarded";
}

/** Undefined if these rules do not store the reading. */
function seriesOf(message, { device, name }, rules) {
  if (isIgnored(message, rules) || (name === "guarded" && !rules.allowsGuarded)) return undefined;
  return `${device ?? routedDevice(rules)}.${name}`;
}

/** Stands in for the fake server's map of series, and reports each point that is put in one. */
function watchedSeries(onWrite) {
  const all = new Map();
  all.set = (path, series) => {
    series.points.set = (time, value) => {
      onWrite(path, time, value);
      return Map.prototype.set.call(series.points, time, value);
    };
    return Map.prototype.set.call(all, path, series);
  };
  return all;
}
