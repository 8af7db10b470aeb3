import { Buffer } from "node:buffer";
import process from "node:process";
import { createInterface } from "node:readline";
import { splitLines } from "../core/access/files/lines.ts";
import { OperatorError } from "../core/util/errors.ts";

/** What a CONNECT packet can carry. */
const MAX_PASSWORD_BYTES = 65_535;

/** Asks twice on a terminal, without showing what is typed. Otherwise takes the first line of standard input. */
export async function readNewPassword(user: string): Promise<string> {
  const password = process.stdin.isTTY ? await askTwice(user) : await readPiped();
  if (password === "") throw new OperatorError("The password is empty, so nothing was changed");
  return password;
}

async function askTwice(user: string): Promise<string> {
  // With no output to echo to, the line is still edited as usual.
  const terminal = createInterface({ input: process.stdin, terminal: true, historySize: 0 });
  const lines = terminal[Symbol.asyncIterator]();
  async function ask(prompt: string): Promise<string> {
    process.stderr.write(prompt);
    const line = await lines.next();
    process.stderr.write("\n");
    if (line.done) throw new OperatorError("Cancelled, and nothing was changed");
    return line.value;
  }
  try {
    const password = await ask(`New password for ${user}: `);
    if (password === (await ask("Once more: "))) return password;
    throw new OperatorError("The two passwords differ, so nothing was changed");
  } finally {
    terminal.close();
  }
}

async function readPiped(): Promise<string> {
  let bytes = Buffer.alloc(0);
  for await (const chunk of process.stdin) {
    bytes = Buffer.concat([bytes, chunk]);
    if (bytes.length > MAX_PASSWORD_BYTES)
      throw new OperatorError("The password is longer than MQTT's limit of 64 KiB");
  }
  return splitLines(bytes)[0] ?? "";
}
