import type { AppContext } from "../config/settings.ts";
import { OperatorError } from "../core/util/errors.ts";
import {
  CONTROL_HOST,
  type ControlFile,
  type ControlReply,
  controlPath,
  encodeLine,
  type GatewayControl,
  LineReader,
  OPERATIONS,
} from "./protocol.ts";

const CONNECT_TIMEOUT_MS = 2000;
const FIRST_CALL_TIMEOUT_MS = 10_000;

/** The operations of the gateway that runs on the data folder. Throws if none answers. */
export async function connectToGateway(context: AppContext): Promise<GatewayControl> {
  const { disk, network, clock } = context.runtime;
  const { port, token } = JSON.parse(
    new TextDecoder().decode(await disk.readFile(controlPath(context))),
  ) as ControlFile;

  const call = async <T>(operation: keyof GatewayControl, argument?: unknown, timeout?: number): Promise<T> => {
    const answer = Promise.withResolvers<string | undefined>();
    const reader = new LineReader();
    const transport = await network.connect(
      { host: CONTROL_HOST, port, timeout: CONNECT_TIMEOUT_MS },
      {
        data(chunk) {
          const line = reader.push(chunk);
          if (line !== undefined) answer.resolve(line);
        },
        drain() {},
        close: () => answer.resolve(undefined),
      },
    );
    const cancelTimeout = timeout === undefined ? undefined : clock.after(timeout, () => transport.destroy());
    transport.write(encodeLine({ token, operation, argument }));
    const line = await answer.promise;
    cancelTimeout?.();
    transport.destroy();
    if (line === undefined) throw new OperatorError("The gateway did not answer. Check its log, and try again.");
    const reply = JSON.parse(line) as ControlReply;
    if ("error" in reply) throw new OperatorError(reply.error);
    return reply.result as T;
  };

  // The file may be left from a gateway that was killed, and another program may have its port now.
  await call("snapshot", undefined, FIRST_CALL_TIMEOUT_MS);
  const remote = OPERATIONS.map((operation) => [operation, (argument: unknown) => call(operation, argument)]);
  return Object.fromEntries(remote) as GatewayControl;
}
