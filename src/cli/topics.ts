import { defineCommand } from "citty";
import { withOperations } from "../control/operations.ts";
import type { TopicQuery, TopicSummary } from "../core/gateway/inspector.ts";
import type { Operations } from "../core/gateway/operations.ts";
import { agoText, counted, gapText, incompleteText } from "../status/format.ts";
import { checkedFilter } from "./arguments.ts";
import { commonArgs, jsonArg, openContext, UsageError } from "./common.ts";
import { messageText, print, topicArg } from "./topic-text.ts";

export default defineCommand({
  meta: { name: "topics", description: "Lists each topic seen, with its latest payload and the series that it gives" },
  args: {
    ...topicArg,
    problems: { type: "boolean", description: "Only topics that are silent, or have rejects or notices" },
    forget: { type: "boolean", description: "Removes the topics from the list, as for a device that was taken away" },
    ...commonArgs,
    ...jsonArg,
  },
  async run(invocation): Promise<void> {
    const { forget, problems, json } = invocation.args;
    const filter = checkedFilter(invocation.args.topic);
    if (forget && (filter === undefined || problems)) {
      throw new UsageError("--forget needs --topic, and takes no --problems. To forget all, use --topic '#'");
    }
    await withOperations(await openContext(invocation), async (operations) => {
      if (!forget || filter === undefined) return list(operations, { filter, problems }, json ?? false);
      const forgotten = await operations.forgetTopics(filter);
      console.log(json ? JSON.stringify({ forgotten }) : `Forgot ${counted(forgotten, "topic")}. No data was deleted.`);
    });
  },
});

async function list(operations: Operations, query: TopicQuery, json: boolean): Promise<void> {
  const { at, topics: stats } = await operations.snapshot();
  let count = 0;
  const render = (topic: TopicSummary): string => {
    const isFirst = count++ === 0;
    if (json) return `${isFirst ? "[" : ","}\n${JSON.stringify(topic)}`;
    return (isFirst ? "" : "\n") + messageText(heading(topic, at), topic);
  };
  for (let after: string | undefined, more = true; more; ) {
    const page = await operations.listTopics({ ...query, after });
    if (!(await print(page.topics.map(render).join("")))) return;
    after = page.topics.at(-1)?.topic;
    more = page.more;
  }
  if (json) console.log(count === 0 ? "[]" : "\n]");
  else if (count === 0) console.log(stats.count === 0 ? "No message has arrived yet." : "No topic matches.");
  if (stats.overflows > 0) console.error(incompleteText(stats.overflows));
}

function heading(summary: TopicSummary, now: number): string {
  const { topic, silent, messages, clientId, lastSeenAt, usualGapMs, route, formatter, rejects } = summary;
  const facts = [
    `${counted(messages, "message")} from ${clientId}`,
    `last ${agoText(lastSeenAt, now)}`,
    usualGapMs !== null && `usually every ${gapText(usualGapMs)}`,
    route === null ? `no route (${formatter})` : `route ${route}`,
    rejects > 0 && counted(rejects, "reject"),
  ];
  return `${topic}  ${silent ? "SILENT  " : ""}${facts.filter(Boolean).join(", ")}`;
}
