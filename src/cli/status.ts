import { defineCommand } from "citty";
import { withOperations } from "../control/operations.ts";
import type { Snapshot } from "../core/gateway/snapshot.ts";
import { printable } from "../core/util/log/printable.ts";
import { findConcerns } from "../status/concerns.ts";
import { bytesText, counted, durationText, numberText } from "../status/format.ts";
import { assessHealth } from "../status/health.ts";
import { NOT_COUNTED, uplinkLines } from "../status/uplink.ts";
import { commonArgs, jsonArg, openContext } from "./common.ts";

export default defineCommand({
  meta: { name: "status", description: "Shows the link to IoTDB, the backlog and the counters" },
  args: { ...commonArgs, ...jsonArg },
  async run(invocation): Promise<void> {
    const snapshot = await withOperations(await openContext(invocation), (operations) => operations.snapshot());
    console.log(invocation.args.json ? JSON.stringify(snapshot) : describe(snapshot));
  },
});

function listCounts(counts: readonly (readonly [name: string, count: number])[]): string {
  return counts.map(([name, count]) => `${numberText(count)} ${name.replaceAll("_", " ")}`).join(", ");
}

function describe(snapshot: Snapshot): string {
  const { at, startedAt, messages, forward, queue, rejects, broker, topics } = snapshot;
  const { link } = forward;
  const { answer, details } = assessHealth(snapshot);
  const isRunning = link.state !== "stopped";
  const version = link.version ? `, version ${link.version}` : "";
  const causes = listCounts(rejects.groups.map(({ cause, count }) => [cause, count]));
  const written = `${counted(forward.rows, "row")} and ${counted(forward.points, "point")}`;
  const fields = {
    Gateway: isRunning ? `running for ${durationText(at - startedAt)}` : "stopped",
    IoTDB: isRunning ? `${link.state} for ${durationText(at - link.since)}, at ${link.url}${version}` : link.url,
    Backlog: `${counted(messages.queued, "message")}, ${bytesText(queue.backlogBytes)}`,
    Disk: `${bytesText(queue.diskBytes)} of the queue's ${bytesText(queue.maxBytes)}; ${bytesText(queue.freeDiskBytes)} free`,
    Messages: listCounts(Object.entries(messages)),
    Written: isRunning && `${written} since the start`,
    "Left out": forward.leftOutRecords > 0 && `${counted(forward.leftOutRecords, "record")} by keep_if since the start`,
    Rejects: rejects.count > 0 ? `${numberText(rejects.count)} (${causes})` : "none",
    Topics: `${numberText(topics.count)} seen${topics.silent > 0 ? `, ${numberText(topics.silent)} silent` : ""}`,
    Clients: broker && `${numberText(broker.connections)} connected, ${counted(broker.sessions, "session")}`,
    Refused: broker && listCounts(Object.entries(broker.refusals).filter(([, count]) => count > 0)),
  };
  const lines = Object.entries(fields).flatMap(([name, text]) => (text ? `${name.padEnd(10)}${text}` : []));
  for (const [index, line] of [...uplinkLines(snapshot), NOT_COUNTED].entries()) {
    lines.push((index === 0 ? "Uplink" : "").padEnd(10) + line);
  }
  for (const { name, url, state, since, messages: count } of snapshot.sources) {
    lines.push(
      `${"Source".padEnd(10)}${name}: ${state} for ${durationText(at - since)}, at ${url}; ${counted(count, "message")}`,
    );
  }
  const concerns = findConcerns(snapshot).flatMap(({ title, detail, command }) => [
    "",
    command ? `${title}. See: ${command}` : `${title}.`,
    `  ${detail}`,
  ]);
  return [`Is data reaching IoTDB? ${answer}`, ...details, "", ...lines, ...concerns].map(printable).join("\n");
}
