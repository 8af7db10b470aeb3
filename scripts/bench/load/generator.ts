import { join } from "node:path";
import { endingWithParent } from "../../shared/processes.ts";
import type { Latencies, Outcome, Plan } from "./plan.ts";

/** The time that a load gets on top of what its rate implies. */
const EXTRA_TIME = 15 * 60_000;

/** A load generator in a process of its own. Its clients stay connected until it is disposed of. */
export interface Generator extends AsyncDisposable {
  /** Resolves when every message is acknowledged. */
  run(): Promise<Outcome>;
  /** Ends a load with a `rate` early. */
  stop(): void;
  latencies(): Promise<Latencies>;
}

/** Resolves once every packet is encoded and every client connected. */
export async function prepareLoad(plan: Plan): Promise<Generator> {
  let reply = Promise.withResolvers<unknown>();
  const child = Bun.spawn(
    endingWithParent([process.execPath, join(import.meta.dir, "main.ts"), JSON.stringify(plan)]),
    {
      ipc: (message) => reply.resolve(message),
      timeout: EXTRA_TIME + (plan.rate ? (1000 * plan.messages) / plan.rate : 0),
    },
  );
  const ask = <T>(word?: string): Promise<T> => {
    if (word) {
      reply = Promise.withResolvers();
      child.send(word);
    }
    const died = child.exited.then(() => Promise.reject(new Error("The load generator failed or ran out of time")));
    return Promise.race([reply.promise as Promise<T>, died]);
  };

  await ask();
  return {
    run: () => ask("run"),
    stop: () => child.send("stop"),
    latencies: () => ask("latencies"),
    async [Symbol.asyncDispose]() {
      child.kill("SIGKILL");
      await child.exited;
    },
  };
}

export async function runLoad(plan: Plan): Promise<Outcome & Latencies> {
  await using generator = await prepareLoad(plan);
  return { ...(await generator.run()), ...(await generator.latencies()) };
}
