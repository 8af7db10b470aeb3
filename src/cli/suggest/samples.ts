/** Where `suggest` gets its samples: standard input, or else the data folder and the running gateway. */
import { Buffer } from "node:buffer";
import { existsSync } from "node:fs";
import process from "node:process";
import type { AppContext } from "../../config/settings.ts";
import { asOwnerOf } from "../../control/existing-folder.ts";
import { withOperations } from "../../control/operations.ts";
import type { Sample } from "../../core/mapping/suggest/contract.ts";
import { OperatorError } from "../../core/util/errors.ts";

/** Under ssh or a script, standard input can stay open although nothing will come. */
const INPUT_WAIT_MS = 3000;

export async function gatherSamples(context: AppContext, topic: string): Promise<Sample[]> {
  const started = Promise.withResolvers<"started" | "silent">();
  const cancel = context.runtime.clock.after(INPUT_WAIT_MS, () => started.resolve("silent"));
  const input = process.stdin.isTTY ? Promise.resolve(undefined) : readInput(context, () => started.resolve("started"));
  const isSilent = (await Promise.race([input, started.promise]).finally(cancel)) === "silent";
  let samples = isSilent ? await latestSamples(context, topic) : [];
  if (isSilent) {
    const next =
      samples.length > 0 ? "so the topic's latest messages are used" : "and the topic has no message. Waiting";
    console.error(`Nothing has come on standard input, ${next}.`);
    if (samples.length > 0) return samples;
  }
  const payload = await input;
  // A filter needs a topic that it matches.
  if (payload) return [{ topic: topic.replace(/[+#]/g, "any"), payload }];
  samples = await latestSamples(context, topic);
  if (samples.length > 0) return samples;
  throw new OperatorError(
    `No message or reject is known for ${topic}. See "mqtt-iotdb topics", or give a sample on standard input.`,
  );
}

/** Undefined if it holds nothing but blanks. */
async function readInput({ settings }: AppContext, onStart: () => void): Promise<Uint8Array | undefined> {
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  for await (const chunk of process.stdin as AsyncIterable<Uint8Array>) {
    onStart();
    chunks.push(chunk);
    bytes += chunk.length;
    if (bytes > settings.mqtt_max_message_size) {
      throw new OperatorError(
        `The sample is larger than mqtt_max_message_size, ${settings.mqtt_max_message_size} bytes.`,
      );
    }
  }
  const payload = Buffer.concat(chunks);
  return /^[ \t\r\n]*$/.test(payload.toString("latin1")) ? undefined : payload;
}

/** Rejects come first, since they are what the route is wanted for. */
async function latestSamples(context: AppContext, filter: string): Promise<Sample[]> {
  const folder = context.settings.gateway_data_dir;
  if (!existsSync(folder)) return [];
  const records = await asOwnerOf(folder, () =>
    withOperations(context, async (operations) => {
      const rejects = (await operations.latestRejects(filter)).filter(({ cause }) => cause !== "permission");
      const messages = await operations.latestMessages(filter);
      // Of a very large payload, only the start is kept.
      const whole = messages.filter(
        ({ payloadBase64, payloadBytes }) => Buffer.byteLength(payloadBase64, "base64") === payloadBytes,
      );
      return [...rejects, ...whole];
    }),
  );
  return records.map(({ topic, payloadBase64, receivedAt }) => ({
    topic,
    receivedAt,
    payload: Buffer.from(payloadBase64, "base64"),
  }));
}
