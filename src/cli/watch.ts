import { Buffer } from "node:buffer";
import { defineCommand } from "citty";
import { withOperations } from "../control/operations.ts";
import type { WatchResult } from "../core/gateway/inspector.ts";
import { errorCode, OperatorError } from "../core/util/errors.ts";
import { printable } from "../core/util/log/printable.ts";
import { sleep } from "../core/util/yield.ts";
import { counted } from "../status/format.ts";
import { checkedFilter } from "./arguments.ts";
import { commonArgs, jsonArg, openContext, stopRequested } from "./common.ts";
import { messageText, print, topicArg } from "./topic-text.ts";

/** The gateway maps a bounded number of messages for each request, so this also limits the CPU that watching takes. */
const POLL_MS = 200;

export default defineCommand({
  meta: { name: "watch", description: "Shows messages as they arrive, with the series and values that they become" },
  args: { ...topicArg, ...commonArgs, ...jsonArg },
  async run(invocation): Promise<void> {
    const filter = checkedFilter(invocation.args.topic) ?? "#";
    const context = await openContext(invocation);
    const { clock, crypto } = context.runtime;
    const request = { id: Buffer.from(crypto.randomBytes(8)).toString("hex"), filter };
    const render = invocation.args.json ? asJson : asText;
    const stopped = stopRequested();

    await withOperations(context, async (operations) => {
      await operations.watch(request);
      console.error(printable(`Watching ${filter}. Press Ctrl-C to stop.`));
      const follow = async (): Promise<void> => {
        while (true) {
          await sleep(clock, POLL_MS);
          const { messages, skipped } = await operations.watch(request).catch((error: unknown) => {
            throw errorCode(error) === undefined ? error : new OperatorError("The gateway has stopped.");
          });
          if (messages.length > 0 && !(await print(messages.map(render).join("")))) return;
          if (skipped > 0) console.error(`Skipped ${counted(skipped, "message")} here. The gateway has them all.`);
        }
      };
      await Promise.race([follow(), stopped]);
      await operations.endWatch(request.id).catch(() => undefined);
    });
  },
});

function asJson(message: WatchResult["messages"][number]): string {
  return `${JSON.stringify(message)}\n`;
}

function asText(message: WatchResult["messages"][number]): string {
  const { receivedAt, topic, clientId } = message;
  return messageText(`${new Date(receivedAt).toISOString()}  ${topic}  from ${clientId}`, message);
}
