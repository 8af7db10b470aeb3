import type { AccountLookup } from "../../model/accounts.ts";
import { quoted } from "../../model/limits.ts";
import type { State } from "../../storage/state.ts";
import { errorText } from "../../util/errors.ts";
import type { AccessContext } from "../options.ts";
import type { Hasher, Login } from "./hasher.ts";
import type { SavedAccount, SavedAccounts } from "./saved-accounts.ts";
import { BusyError, InFlight, Turns } from "./turns.ts";

const AT_ONCE = 4;
const MAX_WAITING = 5000;
/** How long a failure to reach IoTDB answers for the checks that follow it. */
const OUTAGE_MS = 2000;
/** A device that is waiting goes before a routine check. */
const ROUTINE = 1;

export type Answer = "accepted" | "refused" | "no-answer";

export interface CheckParts {
  readonly iotdb: AccountLookup;
  readonly state: State;
  readonly hasher: Hasher;
  readonly saved: SavedAccounts;
  passwordLapsed(): void;
}

/** Asks IoTDB about accounts, and keeps the saved ones in step with its answers. No method rejects. */
export class AccountChecks {
  readonly #context: AccessContext;
  readonly #parts: CheckParts;
  readonly #turns = new Turns(AT_ONCE, MAX_WAITING);
  readonly #running = new InFlight<Answer>();
  #quietUntil = 0;
  #links = 0;
  #isClosed = false;

  constructor(context: AccessContext, parts: CheckParts) {
    this.#context = context;
    this.#parts = parts;
  }

  isChecking(login: Login): boolean {
    return this.#running.has(login.fingerprint);
  }

  checkLogin(login: Login, { isRoutine = false } = {}): Promise<Answer> {
    const { iotdb, hasher, saved } = this.#parts;
    const { username } = login;
    return this.#run(login.fingerprint, async () => {
      const password = new TextDecoder("utf-8", { ignoreBOM: true }).decode(login.password);
      const rights = await this.#ask(() => iotdb.checkLogin(username, password), isRoutine ? ROUTINE : 0);
      const known = saved.get(username)?.hash;
      const hash = known && (await hasher.matches(login, known)) ? known : undefined;
      if (rights) {
        await this.#save(username, { hash: hash ?? (await hasher.hash(login)), rights });
        return "accepted";
      }
      const account = saved.get(username);
      if (hash && account?.hash?.text === hash.text) {
        this.#context.log.info(`IoTDB no longer takes the saved password of ${quoted(username)}, so it is forgotten`);
        await this.#save(username, { ...account, hash: undefined });
        await this.checkRights(username);
      }
      return "refused";
    });
  }

  /** Asks as the gateway, for an account whose password is not at hand. */
  checkRights(username: string): Promise<Answer> {
    const { iotdb, saved } = this.#parts;
    return this.#run(`rights of ${username}`, async () => {
      const rights = await this.#ask(() => iotdb.rightsOf(username), ROUTINE);
      if (rights === "unknown") return "no-answer";
      await this.#save(username, rights === "gone" ? undefined : { hash: saved.get(username)?.hash, rights });
      return rights === "gone" ? "refused" : "accepted";
    });
  }

  linkRestored(): void {
    this.#quietUntil = 0;
    this.#links++;
  }

  close(): void {
    this.#isClosed = true;
  }

  #run(key: string, check: () => Promise<Answer>): Promise<Answer> {
    return this.#running.share(key, () => check().catch(() => "no-answer"));
  }

  #ask<T>(question: () => Promise<T>, cost: number): Promise<T> {
    const { runtime, log } = this.#context;
    const ask = async (): Promise<T> => {
      if (this.#isClosed || runtime.clock.monotonic() < this.#quietUntil) throw new BusyError("IoTDB just failed");
      const link = this.#links;
      try {
        return await question();
      } catch (error) {
        // A question that went into a dead link says nothing about the one that has come up since.
        if (link !== this.#links) return await ask();
        this.#quietUntil = runtime.clock.monotonic() + OUTAGE_MS;
        log.repeated("debug", "account-check", `Saved logins and rights apply for now: ${errorText(error)}`);
        throw error;
      }
    };
    return this.#turns.take(ask, cost);
  }

  async #save(username: string, account: SavedAccount | undefined): Promise<void> {
    const { saved, state } = this.#parts;
    const before = saved.get(username)?.hash;
    if (this.#isClosed || !saved.set(username, account)) return;
    if (before && before.text !== account?.hash?.text) this.#parts.passwordLapsed();
    // The rights must be on disk before the account's first message is. State reports a failure, and tries again.
    await state.save().catch(() => undefined);
  }
}
