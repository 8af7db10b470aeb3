import { join } from "node:path";
import { ENV_PREFIX } from "../../src/config/read-entries.ts";
import { GatewayProcess } from "../shared/gateway.ts";
import { LOOPBACK } from "../shared/ports.ts";
import { tempFolder } from "../shared/project.ts";

/**
 * Starts and stops a gateway, and returns a file that lists the functions which it used. With that file, Bun puts their
 * bytecode together, and the gateway needs about 3 MB less memory.
 */
export async function recordBytecodeOrder(binary: string): Promise<string> {
  const file = join(tempFolder("bytecode"), "order");
  const socket = { open: (client: Bun.Socket) => void client.end(), data: () => {} };
  using noIotdb = Bun.listen({ hostname: LOOPBACK, port: 0, socket });
  // Settings in the environment could name a real data folder.
  const settingNames = Object.keys(process.env).filter((name) => name.startsWith(ENV_PREFIX));
  const gateway = new GatewayProcess({
    command: [binary],
    iotdb: { url: `${LOOPBACK}:${noIotdb.port}` },
    env: { ...Object.fromEntries(settingNames.map((name) => [name, undefined])), BUN_BYTECODE_ORDER_OUT: file },
  });
  await gateway.start();
  await gateway.stop();
  return file;
}
