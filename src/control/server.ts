import { Buffer } from "node:buffer";
import type { AppContext } from "../config/settings.ts";
import type { Transport, TransportHandler } from "../core/ports.ts";
import { errorText } from "../core/util/errors.ts";
import {
  CONTROL_HOST,
  type ControlFile,
  type ControlReply,
  type ControlRequest,
  controlPath,
  encodeLine,
  type GatewayControl,
  LineReader,
  OPERATIONS,
} from "./protocol.ts";

const MAX_REQUEST_BYTES = 256 * 1024;
const REQUEST_TIMEOUT_MS = 5000;
const WRITE_RETRY_MS = 10_000;

/** Lets commands such as `status` work while the gateway has the data folder locked. Returns a function that stops it. */
export async function serveControl(context: AppContext, operations: GatewayControl): Promise<() => Promise<void>> {
  const { network, disk, crypto, clock } = context.runtime;
  const token = Buffer.from(crypto.randomBytes(24)).toString("hex");
  // Hashes are compared, so that the comparison's duration does not reveal the token.
  const digest = (text: string): string => Buffer.from(crypto.sha512(Buffer.from(text))).toString("hex");

  const answer = async (line: string): Promise<ControlReply> => {
    try {
      const request = JSON.parse(line) as ControlRequest;
      if (digest(String(request.token)) !== digest(token)) return { error: "The gateway refused the control token" };
      if (!OPERATIONS.includes(request.operation)) return { error: "The running gateway is of another version" };
      return { result: await operations[request.operation](request.argument as never) };
    } catch (error) {
      return { error: errorText(error) };
    }
  };

  const accept = (transport: Transport): TransportHandler => {
    const reader = new LineReader();
    const cancelTimeout = clock.after(REQUEST_TIMEOUT_MS, () => transport.destroy());
    let asked = false;
    return {
      data(chunk) {
        if (asked || reader.bytes > MAX_REQUEST_BYTES) return transport.destroy();
        const line = reader.push(chunk);
        if (line === undefined) return;
        asked = true;
        cancelTimeout();
        void answer(line).then((reply) => {
          transport.write(encodeLine(reply));
          transport.end();
        });
      },
      drain() {},
      close: cancelTimeout,
    };
  };

  const listener = await network.listen({ host: CONTROL_HOST, port: 0 }, accept);
  let cancelRetry = (): void => undefined;
  // A full disk must not stop the gateway from starting, since draining is what frees it.
  const writeFile = (): Promise<void> =>
    writeControlFile(context, { port: listener.port, token }).catch((error: unknown) => {
      context.log.repeated("warn", "control", `status and rejects cannot reach this gateway yet: ${errorText(error)}`);
      cancelRetry = clock.after(WRITE_RETRY_MS, () => void writeFile());
    });
  await writeFile();
  return async () => {
    cancelRetry();
    await listener.close();
    await disk.remove(controlPath(context)).catch(() => undefined);
  };
}

async function writeControlFile(context: AppContext, content: ControlFile): Promise<void> {
  const file = await context.runtime.disk.open(controlPath(context), "create");
  try {
    await file.write(0, encodeLine(content));
  } finally {
    await file.close();
  }
}
