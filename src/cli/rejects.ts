import { type CommandContext, defineCommand } from "citty";
import { withOperations } from "../control/operations.ts";
import { OperatorError } from "../core/util/errors.ts";
import { counted } from "../status/format.ts";
import { commonArgs, jsonArg, openContext, UsageError } from "./common.ts";
import { filterArgs, readFilter, selectsAll } from "./rejects/filter.ts";
import { list, show } from "./rejects/view.ts";

const args = {
  ...filterArgs,
  all: { type: "boolean", description: "Every reject" },
  ...commonArgs,
  ...jsonArg,
} as const;

const replay = defineCommand({
  meta: { name: "replay", description: "Queues rejects again, with the arrival times they had; all, unless filtered" },
  args,
  async run(invocation): Promise<void> {
    const replayed = await change(invocation, "replayRejects");
    const text = `Queued ${counted(replayed, "reject")} again. Any that still cannot be stored will be back in "rejects list".`;
    console.log(invocation.args.json ? JSON.stringify({ replayed }) : text);
  },
});

const drop = defineCommand({
  meta: { name: "drop", description: "Deletes rejects for good" },
  args,
  async run(invocation): Promise<void> {
    if (!invocation.args.all && selectsAll(readFilter(invocation.args, Date.now()))) {
      throw new UsageError("Say which rejects to drop: give their ids, a filter such as --topic, or --all");
    }
    const dropped = await change(invocation, "dropRejects");
    console.log(invocation.args.json ? JSON.stringify({ dropped }) : `Dropped ${counted(dropped, "reject")}.`);
  },
});

async function change(
  invocation: CommandContext<typeof args>,
  operation: "replayRejects" | "dropRejects",
): Promise<number> {
  const filter = readFilter(invocation.args, Date.now());
  const count = await withOperations(await openContext(invocation), (operations) => operations[operation](filter));
  if (count === 0 && filter.ids) throw new OperatorError('No reject has such an id. See "mqtt-iotdb rejects list".');
  return count;
}

export default defineCommand({
  meta: { name: "rejects", description: "Shows, replays or drops what could not be stored" },
  subCommands: { list, show, replay, drop },
});
