import { Buffer, isUtf8 } from "node:buffer";
import process from "node:process";
import { type CommandContext, defineCommand } from "citty";
import { withOperations } from "../../control/operations.ts";
import type { RejectRecord } from "../../core/gateway/operations.ts";
import { OperatorError } from "../../core/util/errors.ts";
import { printable } from "../../core/util/log/printable.ts";
import { commonArgs, jsonArg, openContext, UsageError } from "../common.ts";
import { filterArgs, readFilter } from "./filter.ts";

const NONE_MATCH = 'No reject matches. See "mqtt-iotdb rejects list".';

const args = {
  ...filterArgs,
  limit: { type: "string", valueHint: "count", description: "At most this many, oldest first" },
  ...commonArgs,
  ...jsonArg,
} as const;

export const list = defineCommand({
  meta: { name: "list", description: "Lists rejects with their reasons, oldest first" },
  args,
  async run(invocation): Promise<void> {
    const count = await print(invocation, invocation.args.json ? asJson : asLine);
    if (invocation.args.json) console.log(count === 0 ? "[]" : "\n]");
    else if (count === 0) console.log("No rejects.");
  },
});

const showArgs = {
  ...args,
  raw: { type: "boolean", description: "Only the payload's bytes, to pipe into explain" },
} as const;

export const show = defineCommand({
  meta: { name: "show", description: "Shows rejects in full, with their payloads" },
  args: showArgs,
  async run(invocation): Promise<void> {
    const { json, raw } = invocation.args;
    if ((await print(invocation, raw ? payloadOf : json ? asJson : inFull)) === 0) throw new OperatorError(NONE_MATCH);
    if (json && !raw) console.log("\n]");
  },
});

/** Prints a page at a time, so that a full store never sits in memory. Returns how many there were. */
async function print(
  invocation: CommandContext<typeof args> | CommandContext<typeof showArgs>,
  render: (reject: RejectRecord, index: number) => string | Uint8Array,
): Promise<number> {
  const filter = readFilter(invocation.args, Date.now());
  const limit = Number(invocation.args.limit ?? Number.MAX_SAFE_INTEGER);
  if (!Number.isInteger(limit) || limit < 1)
    throw new UsageError(`--limit must be 1 or more, not "${invocation.args.limit}"`);
  return withOperations(await openContext(invocation), async (operations) => {
    let count = 0;
    for (let more = true; more && count < limit; ) {
      const page = await operations.listRejects({ ...filter, skip: count });
      const parts = page.rejects.slice(0, limit - count).map((reject) => Buffer.from(render(reject, count++)));
      await new Promise((written) => process.stdout.write(Buffer.concat(parts), written));
      more = page.more;
    }
    return count;
  });
}

function asLine({ id, receivedAt, reason, topic, clientId }: RejectRecord): string {
  return `${id}  ${new Date(receivedAt).toISOString()}  ${printable(`${reason} (topic ${topic}, client ${clientId})`)}\n`;
}

function asJson(reject: RejectRecord, index: number): string {
  return `${index === 0 ? "[" : ","}\n${JSON.stringify({ ...reject, payload: textOf(payloadOf(reject)) ?? null })}`;
}

function inFull(reject: RejectRecord, index: number): string {
  const payload = payloadOf(reject);
  const fields = {
    Reject: reject.id,
    Reason: reject.reason,
    Cause: reject.cause,
    Topic: reject.topic,
    Client: reject.clientId,
    User: reject.username || "(anonymous)",
    Received: new Date(reject.receivedAt).toISOString(),
    Rejected: new Date(reject.rejectedAt).toISOString(),
    Payload: textOf(payload) ?? `${payload.length} bytes, in hex: ${payload.toString("hex")}`,
  };
  const lines = Object.entries(fields).map(([name, value]) => `${name.padEnd(10)}${printable(String(value))}\n`);
  return `${index === 0 ? "" : "\n"}${lines.join("")}`;
}

function payloadOf(reject: RejectRecord): Buffer {
  return Buffer.from(reject.payloadBase64, "base64");
}

function textOf(payload: Buffer): string | undefined {
  return isUtf8(payload) ? payload.toString() : undefined;
}
