import process from "node:process";
import { defineCommand } from "citty";
import { enterExistingFolder } from "../control/existing-folder.ts";
import { type Gateway, startGateway } from "../core/gateway/gateway.ts";
import type { Snapshot } from "../core/gateway/snapshot.ts";
import type { Clock } from "../core/ports.ts";
import { OperatorError } from "../core/util/errors.ts";
import { duration } from "../core/util/option-kinds.ts";
import { sleep } from "../core/util/yield.ts";
import { commonArgs, jsonArg, openContext, stopRequested, UsageError } from "./common.ts";

const POLL_MS = 100;

export default defineCommand({
  meta: { name: "drain", description: "Forwards a data folder's backlog, then exits" },
  args: {
    ...commonArgs,
    ...jsonArg,
    timeout: {
      type: "string",
      default: "20s",
      description: "Gives up if a failure stops its progress for this long; 0 waits for ever",
    },
  },
  async run(invocation): Promise<void> {
    const timeoutMs = duration().safeParse(invocation.args.timeout).data;
    if (timeoutMs === undefined)
      throw new UsageError(`--timeout must be like 30s or 5m, not "${invocation.args.timeout}"`);
    const context = await openContext(invocation, { draining: true });
    enterExistingFolder(context.settings.gateway_data_dir);
    const gateway = await startGateway(context, { listen: false });
    const before = (await gateway.snapshot()).messages;
    const { last, failure } = await waitUntilDrained(gateway, context.runtime.clock, timeoutMs).finally(() =>
      gateway.stop(),
    );

    const since = (outcome: keyof typeof before): number => last.messages[outcome] - before[outcome];
    const { queued } = last.messages;
    const result = {
      forwarded: since("forwarded"),
      rejected: since("rejected"),
      ignored: since("ignored"),
      dropped: since("dropped"),
      queued,
    };
    const summary = Object.entries(result).map(([outcome, count]) => `${count} ${outcome}`);
    console.log(invocation.args.json ? JSON.stringify(result) : `Messages: ${summary.join(", ")}.`);
    if (failure) throw new OperatorError(`${failure}. The backlog is kept; run drain again to go on.`);
  },
});

async function waitUntilDrained(
  gateway: Gateway,
  clock: Clock,
  timeoutMs: number,
): Promise<{ last: Snapshot; failure?: string }> {
  let signal: string | undefined;
  void stopRequested().then((name) => {
    signal = name;
  });
  let last = await gateway.snapshot();
  using bar = new ProgressBar(last.messages.queued, process.stderr);
  let movedAt = clock.monotonic();
  // Even an empty backlog waits for the link, since IoTDB may have lost confirmed messages, which are then sent again.
  while (remaining(last) > 0 || last.forward.link.state === "connecting") {
    if (signal) return { last, failure: `Stopped on ${signal}` };
    const { link, fault, postponed } = last.forward;
    const stuckOn = (link.outage ?? fault ?? postponed[0])?.reason;
    if (stuckOn && timeoutMs > 0 && clock.monotonic() - movedAt > timeoutMs)
      return { last, failure: `Gave up: ${stuckOn}` };
    await sleep(clock, POLL_MS);
    const next = await gateway.snapshot();
    if (remaining(next) !== remaining(last)) movedAt = clock.monotonic();
    last = next;
    bar.show(remaining(last));
  }
  return { last };
}

/** Postponed rows of the tail, or of a message that is partly a reject, do not count as queued. */
function remaining({ messages, forward }: Snapshot): number {
  return Math.max(messages.queued + forward.toResend, forward.postponed.length);
}

const WIDTH = 30;

/** Redraws one line on a terminal. Into a file or pipe it prints a line at each tenth. */
class ProgressBar implements Disposable {
  readonly #output: NodeJS.WriteStream;
  #total: number;
  #lastTenth = -1;

  constructor(total: number, output: NodeJS.WriteStream) {
    this.#total = total;
    this.#output = output;
  }

  show(remaining: number): void {
    this.#total = Math.max(this.#total, remaining);
    const done = this.#total - remaining;
    const share = this.#total === 0 ? 1 : done / this.#total;
    const bar = "#".repeat(Math.floor(share * WIDTH)).padEnd(WIDTH, "-");
    const line = `[${bar}] ${String(Math.floor(share * 100)).padStart(3)}%  ${done} of ${this.#total} messages`;
    const tenth = Math.floor(share * 10);
    if (this.#output.isTTY) this.#output.write(`\r${line}`);
    else if (tenth !== this.#lastTenth) this.#output.write(`${line}\n`);
    this.#lastTenth = tenth;
  }

  [Symbol.dispose](): void {
    if (this.#output.isTTY && this.#lastTenth >= 0) this.#output.write("\n");
  }
}
