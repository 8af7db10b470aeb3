import { gatherProblems, SettingsError } from "../util/errors.ts";
import { TaskQueue } from "../util/task-queue.ts";
import { type BrokerLogin, readLogin } from "./connect.ts";
import type { Sources } from "./contract.ts";
import type { SourceSettings, SourcesContext } from "./options.ts";
import { forgetLostReceipts } from "./session.ts";
import { SourceSubscriber, type SubscriberParts } from "./subscriber.ts";

/** Reads the files of every source. Throws a SettingsError with the problems of all. */
export async function readLogins({ runtime, settings }: SourcesContext): Promise<Map<SourceSettings, BrokerLogin>> {
  const logins = new Map<SourceSettings, BrokerLogin>();
  const problems = await gatherProblems(
    settings.sources.map((source) => async () => logins.set(source, await readLogin(runtime.disk, source))),
  );
  if (problems.length > 0) throw new SettingsError(...problems);
  return logins;
}

/** Connects to nothing until `start`. Throws SettingsError if a file is bad. */
export async function openSources(context: SourcesContext, parts: SubscriberParts): Promise<Sources> {
  const subscribers = new Map<string, SourceSubscriber>();
  const changes = new TaskQueue();
  forgetLostReceipts(parts.state, parts.intake.lostFrom);
  const firstLogins = await readLogins(context);
  let isClosed = false;

  function add(source: SourceSettings, login: BrokerLogin): void {
    const subscriber = new SourceSubscriber(context, source, login, parts);
    subscribers.set(source.name, subscriber);
    void subscriber.run();
  }

  async function closeAllBut(kept: readonly SourceSettings[]): Promise<void> {
    const removed = [...subscribers].filter(([name]) => !kept.some((source) => source.name === name));
    for (const [name] of removed) subscribers.delete(name);
    await Promise.all(removed.map(([, subscriber]) => subscriber.close()));
  }

  return {
    start() {
      for (const [source, login] of firstLogins) add(source, login);
    },
    stats: () => [...subscribers.values()].map((subscriber) => subscriber.stats()),
    isOwnConnect: (clientId) => [...subscribers.values()].some((subscriber) => subscriber.isOwnConnect(clientId)),
    reload: (settings) =>
      changes.run(async () => {
        const logins = await readLogins({ ...context, settings });
        await closeAllBut(settings.sources);
        for (const [source, login] of isClosed ? [] : logins) {
          const subscriber = subscribers.get(source.name);
          if (subscriber) subscriber.update(source, login);
          else add(source, login);
        }
      }),
    close() {
      isClosed = true;
      return changes.run(() => closeAllBut([]));
    },
  };
}
