const KINDS = ["BIRTH", "DATA", "DEATH", "CMD"] as const;

export interface SparkplugTopic {
  readonly kind: (typeof KINDS)[number] | "STATE";
  /** Group, edge node and perhaps device. */
  readonly levels: readonly string[];
}

/** Reads `spBv1.0/group/type/node[/device]`, or a host's STATE topic. Undefined for any other. */
export function parseTopic(topic: string): SparkplugTopic | undefined {
  const levels = topic.split("/");
  const [namespace, group = "", type = "", ...rest] = levels;
  if (namespace === "STATE" || (namespace === "spBv1.0" && group === "STATE" && rest.length === 0)) {
    return { kind: "STATE", levels: [] };
  }
  const kind = KINDS.find((known) => type === `${rest.length === 1 ? "N" : "D"}${known}`);
  const isWhole = namespace === "spBv1.0" && (rest.length === 1 || rest.length === 2) && !levels.includes("");
  return kind && isWhole ? { kind, levels: [group, ...rest] } : undefined;
}
