import type { Clock } from "../../ports.ts";
import { BoundedMap } from "../../util/bounded-map.ts";
import { sleep } from "../../util/yield.ts";
import type { LoginResult } from "../contract.ts";
import { TaskPool } from "./limits.ts";

const WINDOW_MS = 60_000;
const PAUSE_MS = 1000;
const MAX_WAIT_MS = 10_000;
const MAX_WAITING = 1000;
const MAX_ORIGINS = 1000;
const MAX_KNOWN_GOOD_CLIENTS = 10_000;

const TOO_MANY: LoginResult = {
  ok: false,
  refusal: "too-many-failures",
  reason: "too many wrong passwords came from this address; try again in a minute",
};

export interface LoginAttempt {
  /** The address, and the account if it is a known one. */
  readonly origin: string;
  /** Stands for the address, the user name and the client id. */
  readonly client: string;
  readonly fingerprint: string;
}

interface OriginFailures {
  /** How often each login has failed in this window. One that is being checked is here with zero. */
  readonly failures: Map<string, number>;
  readonly pool: TaskPool;
  windowEnd: number;
}

/**
 * Limits guessing without locking out the devices that share the guesser's address.
 * A device that repeats one wrong password is refused, and no other is. After many different wrong passwords, logins
 * are checked one at a time, with a pause after each wrong one. A client whose last login was good does not wait.
 */
export class FailedLogins {
  readonly #clock: Clock;
  readonly #origins = new BoundedMap<string, OriginFailures>(MAX_ORIGINS);
  readonly #knownGood = new BoundedMap<string, true>(MAX_KNOWN_GOOD_CLIENTS);

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** Throws BusyError. */
  async guard(attempt: LoginAttempt, limit: number, check: () => Promise<LoginResult>): Promise<LoginResult> {
    if (limit === 0) return await check();
    const { failures, pool } = this.#origin(attempt.origin);
    const { client, fingerprint } = attempt;
    if ((failures.get(fingerprint) ?? 0) >= limit) return TOO_MANY;

    // Deleted first, so that someone who uses another device's client id gets only one quick guess.
    const isKnownGood = this.#knownGood.delete(client);
    const isGuessing = failures.size >= limit && !failures.has(fingerprint);
    if (!isGuessing && !failures.has(fingerprint)) failures.set(fingerprint, 0);
    let result: LoginResult = TOO_MANY;
    try {
      result = await (isGuessing && !isKnownGood ? this.#checkSlowly(pool, check) : check());
      if (result.ok) this.#knownGood.set(client, true);
      return result;
    } finally {
      const count = failures.get(fingerprint);
      if (!isWrong(result)) failures.delete(fingerprint);
      else if (count !== undefined) failures.set(fingerprint, count + 1);
    }
  }

  /** Forgets every failure, since a password that was wrong may be right now. */
  forget(): void {
    this.#origins.clear();
  }

  #checkSlowly(pool: TaskPool, check: () => Promise<LoginResult>): Promise<LoginResult> {
    const deadline = this.#clock.monotonic() + MAX_WAIT_MS;
    return new Promise((answer, fail) => {
      const task = async (): Promise<void> => {
        const result = this.#clock.monotonic() > deadline ? TOO_MANY : await check();
        answer(result);
        if (isWrong(result)) await sleep(this.#clock, PAUSE_MS);
      };
      pool.run(task).catch(fail);
    });
  }

  #origin(key: string): OriginFailures {
    const now = this.#clock.monotonic();
    const origin = this.#origins.get(key) ?? { failures: new Map(), pool: new TaskPool(1, MAX_WAITING), windowEnd: 0 };
    if (now >= origin.windowEnd) origin.failures.clear();
    if (origin.failures.size === 0) origin.windowEnd = now + WINDOW_MS;
    this.#origins.set(key, origin);
    return origin;
  }
}

function isWrong(result: LoginResult): boolean {
  return !result.ok && result.refusal === "wrong-password";
}
