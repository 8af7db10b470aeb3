import type { AccountLookup } from "../../model/accounts.ts";
import { quoted } from "../../model/limits.ts";
import type { State } from "../../storage/state.ts";
import { errorText } from "../../util/errors.ts";
import type { AccessContext } from "../options.ts";
import type { Hasher, OfferedLogin } from "./hasher.ts";
import { BusyError, SharedCalls, TaskPool } from "./limits.ts";
import type { SavedAccount, SavedAccounts } from "./saved-accounts.ts";

const AT_ONCE = 4;
const MAX_WAITING = 5000;
/** After a failure to reach IoTDB, checks fail for this long without trying it. */
const OUTAGE_MS = 2000;
/**
 * The pool runs the lowest number first. A device that waits for its login has 0, so it goes before a routine check.
 */
const ROUTINE = 1;

export type CheckResult = "accepted" | "refused" | "no-answer";

export interface CheckParts {
  readonly iotdb: AccountLookup;
  readonly state: State;
  readonly hasher: Hasher;
  readonly saved: SavedAccounts;
  passwordChanged(): void;
}

/** Asks IoTDB about accounts, and keeps the saved ones in step with its answers. No method throws. */
export class AccountChecks {
  readonly #context: AccessContext;
  readonly #parts: CheckParts;
  readonly #pool = new TaskPool(AT_ONCE, MAX_WAITING);
  readonly #running = new SharedCalls<CheckResult>();
  #failUntil = 0;
  #links = 0;
  #isClosed = false;

  constructor(context: AccessContext, parts: CheckParts) {
    this.#context = context;
    this.#parts = parts;
  }

  isChecking(login: OfferedLogin): boolean {
    return this.#running.has(login.fingerprint);
  }

  checkLogin(login: OfferedLogin, { isRoutine = false } = {}): Promise<CheckResult> {
    const { iotdb, hasher, saved } = this.#parts;
    const { username } = login;
    return this.#run(login.fingerprint, async () => {
      const password = new TextDecoder("utf-8", { ignoreBOM: true }).decode(login.password);
      const rights = await this.#ask(() => iotdb.checkLogin(username, password), isRoutine ? ROUTINE : 0);
      if (rights === "locked") {
        // Anyone can lock an account by guessing, so a device that knows the saved password must still get in.
        const text = `IoTDB has locked the account ${quoted(username)} after too many failed logins`;
        const remedy =
          "Only its saved password works until the lock ends, or until you run ALTER USER … ACCOUNT UNLOCK";
        this.#context.log.repeated("warn", "locked-account", `${text}. ${remedy}`);
        return "no-answer";
      }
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

  /** Asks as the gateway, for an account whose password is not in memory. */
  checkRights(username: string): Promise<CheckResult> {
    const { iotdb, saved } = this.#parts;
    return this.#run(`rights of ${username}`, async () => {
      const rights = await this.#ask(() => iotdb.rightsOf(username), ROUTINE);
      if (rights === "unknown") return "no-answer";
      await this.#save(username, rights === "gone" ? undefined : { hash: saved.get(username)?.hash, rights });
      return rights === "gone" ? "refused" : "accepted";
    });
  }

  linkRestored(): void {
    this.#failUntil = 0;
    this.#links++;
  }

  close(): void {
    this.#isClosed = true;
  }

  #run(key: string, check: () => Promise<CheckResult>): Promise<CheckResult> {
    return this.#running.share(key, () => check().catch(() => "no-answer"));
  }

  #ask<T>(question: () => Promise<T>, cost: number): Promise<T> {
    const { runtime, log } = this.#context;
    const ask = async (): Promise<T> => {
      if (this.#isClosed || runtime.clock.monotonic() < this.#failUntil) throw new BusyError("IoTDB just failed");
      const link = this.#links;
      try {
        return await question();
      } catch (error) {
        // If the link has been restored since the question was sent, the failure is outdated.
        if (link !== this.#links) return await ask();
        this.#failUntil = runtime.clock.monotonic() + OUTAGE_MS;
        log.repeated("debug", "account-check", `Saved logins and rights apply for now: ${errorText(error)}`);
        throw error;
      }
    };
    return this.#pool.run(ask, cost);
  }

  async #save(username: string, account: SavedAccount | undefined): Promise<void> {
    const { saved, state } = this.#parts;
    const before = saved.get(username)?.hash;
    if (this.#isClosed || !saved.set(username, account)) return;
    if (before && before.text !== account?.hash?.text) this.#parts.passwordChanged();
    // The rights must be on disk before the account's first message is. State reports a failure, and tries again.
    await state.save().catch(() => undefined);
  }
}
