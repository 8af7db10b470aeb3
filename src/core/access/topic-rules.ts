import { filterCovers, topicMatches } from "../model/topics.ts";
import type { Identity } from "./contract.ts";
import type { Acl, TopicRule } from "./files/acl-file.ts";
import { fillIn } from "./files/lines.ts";

/** Decides as Mosquitto does: a user's own rules come before the patterns, and within each a `deny` comes first. */
export class TopicRules {
  readonly #acl: Acl;
  readonly #byIdentity = new WeakMap<Identity, readonly TopicRule[]>();

  constructor(acl: Acl) {
    this.#acl = acl;
  }

  allows(identity: Identity, action: "read" | "write", topic: string): boolean {
    for (const { grant, filter } of this.#rulesOf(identity)) {
      const applies = grant === action || grant === "readwrite" || grant === "deny";
      if (applies && topicMatches(filter, topic)) return grant !== "deny";
    }
    return false;
  }

  /** Mosquitto grants every subscription, and checks each delivery. We refuse one that a `deny` covers in full. */
  allowsSubscription(identity: Identity, wanted: string): boolean {
    for (const { grant, filter } of this.#rulesOf(identity)) {
      if (grant === "deny" && filterCovers(filter, wanted)) return false;
      if ((grant === "read" || grant === "readwrite") && mayOverlap(filter, wanted)) return true;
    }
    return true;
  }

  #rulesOf(identity: Identity): readonly TopicRule[] {
    let rules = this.#byIdentity.get(identity);
    if (!rules) {
      const own = this.#acl.users.get(identity.username) ?? [];
      rules = [...denialsFirst(own), ...denialsFirst(patternsFor(this.#acl.patterns, identity))];
      this.#byIdentity.set(identity, rules);
    }
    return rules;
  }
}

function patternsFor(patterns: readonly TopicRule[], identity: Identity): TopicRule[] {
  // A client id or user name with a wildcard would otherwise match the topics of other clients.
  if (/[+#]/.test(identity.clientId + identity.username)) return [];
  return patterns
    .filter(({ filter }) => identity.username !== "" || !filter.includes("%u"))
    .map(({ grant, filter }) => ({ grant, filter: fillIn(filter, identity) }));
}

function denialsFirst(rules: readonly TopicRule[]): TopicRule[] {
  return rules.toSorted((a, b) => Number(b.grant === "deny") - Number(a.grant === "deny"));
}

/** False only if no topic matches both filters. */
function mayOverlap(one: string, other: string): boolean {
  if (one.startsWith("$") !== other.startsWith("$")) return false;
  const others = other.split("/");
  return one.split("/").every((level, index) => {
    const opposite = others[index] ?? "#";
    return level === opposite || /^[+#]$/.test(level) || /^[+#]$/.test(opposite);
  });
}
