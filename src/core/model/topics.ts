/** The limits of the caches that stages keep by topic. Other topics work too, but more slowly. */
export const MAX_CACHED_TOPICS = 50_000;
export const MAX_CACHED_TOPIC_LENGTH = 256;

/** Whether an MQTT filter matches a topic. A leading wildcard never matches a `$` topic [MQTT-4.7.2-1]. */
export function topicMatches(filter: string, topic: string): boolean {
  if (topic.startsWith("$") && /^[+#]/.test(filter)) return false;
  const wanted = filter.split("/");
  const levels = topic.split("/");
  for (const [index, level] of wanted.entries()) {
    if (level === "#") return true;
    if (index >= levels.length || (level !== "+" && level !== levels[index])) return false;
  }
  return wanted.length === levels.length;
}

/** Whether one can publish to it [MQTT-3.3.2-2] [MQTT-4.7.3-1]. */
export function isValidTopic(topic: string): boolean {
  return topic !== "" && !/[+#\0]/.test(topic);
}

/** A wildcard fills its level, and `#` comes last [MQTT-4.7.1-2] [MQTT-4.7.1-3]. */
export function isValidFilter(filter: string): boolean {
  if (filter === "" || filter.includes("\0")) return false;
  const levels = filter.split("/");
  return levels.every(
    (level, index) => level === "+" || (level === "#" && index === levels.length - 1) || !/[+#]/.test(level),
  );
}

/** Whether every topic that `inner` matches is matched by `outer` too. */
export function filterCovers(outer: string, inner: string): boolean {
  if (inner.startsWith("$") && /^[+#]/.test(outer)) return false;
  const wide = outer.split("/");
  const narrow = inner.split("/");
  for (const [index, level] of wide.entries()) {
    if (level === "#") return true;
    const other = narrow[index];
    if (other === undefined || other === "#" || (level !== "+" && level !== other)) return false;
  }
  return wide.length === narrow.length;
}

/** A malformed `$share/` name gives an empty filter, which is not valid [MQTT-4.8.2-1] [MQTT-4.8.2-2]. */
export function splitShare(name: string): { group: string | undefined; filter: string } {
  if (!name.startsWith("$share/")) return { group: undefined, filter: name };
  const [, group = "", filter = ""] = /^\$share\/([^/+#]+)\/(.*)$/s.exec(name) ?? [];
  return { group, filter };
}
