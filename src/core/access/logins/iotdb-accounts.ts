import type { WriteRights } from "../../model/accounts.ts";
import type { Cancel, Clock } from "../../ports.ts";
import { BoundedMap } from "../../util/bounded-map.ts";
import type { AccessContext } from "../options.ts";
import { AccountChecks, type Answer, type CheckParts } from "./account-checks.ts";
import type { Hasher, Login } from "./hasher.ts";
import type { PasswordHash } from "./password-hash.ts";
import { Ration } from "./ration.ts";
import { SavedAccounts } from "./saved-accounts.ts";

/** How long IoTDB gets when there is a saved answer to fall back on. The check goes on, and a refusal still counts. */
const SHORT_WAIT_MS = 1500;
/** For any other login. Firmware gives up on a CONNACK after some 10 s. */
const LONG_WAIT_MS = 8000;
const RATION_MS = 30_000;
const MAX_REFUSED = 1000;

/** IoTDB's accounts: IoTDB decides while it answers, and what it said last decides while it does not. */
export class IotdbAccounts {
  readonly #clock: Clock;
  readonly #checkInterval: number;
  readonly #hasher: Hasher;
  readonly #saved: SavedAccounts;
  readonly #checks: AccountChecks;
  readonly #ration: Ration;
  readonly #catchUps: Ration;
  /** Fingerprints of the logins that IoTDB refused when it was last asked. */
  readonly #refused = new BoundedMap<string, true>(MAX_REFUSED);
  /** In memory only. IoTDB tells of a changed password in no other way than by refusing the old one. */
  readonly #lastLogins = new Map<string, Login>();
  readonly #inUse = new Set<string>();
  #cancelRound: Cancel | undefined;
  #catchingUp: Promise<unknown> | undefined;

  constructor(context: AccessContext, parts: Omit<CheckParts, "saved">) {
    this.#clock = context.runtime.clock;
    this.#checkInterval = context.settings.gateway_account_check_interval;
    this.#hasher = parts.hasher;
    this.#saved = new SavedAccounts(parts.state.space("accounts"));
    this.#checks = new AccountChecks(context, { ...parts, saved: this.#saved });
    this.#ration = new Ration(this.#clock, RATION_MS);
    this.#catchUps = new Ration(this.#clock, this.#checkInterval);
  }

  /** Pending for a moment while all accounts are checked again, after an outage or a reload. */
  get caughtUp(): Promise<unknown> | undefined {
    return this.#catchingUp;
  }

  hashOf(username: string): PasswordHash | undefined {
    return this.#saved.get(username)?.hash;
  }

  rightsOf(username: string): WriteRights | undefined {
    return this.#saved.get(username)?.rights;
  }

  /** Gives the saved hash that the login matches. Throws BusyError. */
  async verify(login: Login): Promise<PasswordHash | Exclude<Answer, "accepted">> {
    const { username, fingerprint } = login;
    const isSaved = await this.#savedMatch(login);
    const isNew = !isSaved && !this.#refused.has(fingerprint);
    if (this.#checks.isChecking(login) || this.#ration.take(fingerprint) || isNew) {
      const answer = await this.#within(isSaved ? SHORT_WAIT_MS : LONG_WAIT_MS, this.#checks.checkLogin(login));
      if (answer === "refused") this.#refused.set(fingerprint, true);
      if (answer === "accepted") this.#refused.delete(fingerprint);
    }
    const hash = await this.#savedMatch(login);
    if (!hash) return this.#refused.has(fingerprint) || this.hashOf(username) ? "refused" : "no-answer";
    this.#lastLogins.set(username, login);
    return hash;
  }

  /** Has the account checked in the next round. While no account is used, there is no round. */
  noteUse(username: string): void {
    this.#inUse.add(username);
    this.#cancelRound ??= this.#clock.after(this.#checkInterval, () => {
      this.#cancelRound = undefined;
      for (const used of this.#inUse) void this.#check(used);
      this.#inUse.clear();
    });
  }

  /** Checks these accounts now, and waits a moment for the answers. Each occasion has a ration of its own. */
  refresh(usernames: Iterable<string>, occasion: string): Promise<unknown> {
    return this.#checkNow([...usernames].filter((username) => this.#ration.take(`${occasion} ${username}`)));
  }

  refreshAll(): void {
    this.#ration.clear();
    this.#catchingUp = this.#checkNow(this.#saved.usernames());
  }

  /** Anything may have changed during an outage. On a link that keeps flapping, the next round has to do. */
  linkRestored(): void {
    this.#checks.linkRestored();
    if (this.#catchUps.take("all")) this.refreshAll();
    else for (const username of this.#saved.usernames()) this.noteUse(username);
  }

  close(): void {
    this.#cancelRound?.();
    // While this is set, `noteUse` starts no round.
    this.#cancelRound = () => undefined;
    this.#checks.close();
  }

  async #checkNow(usernames: readonly string[]): Promise<void> {
    if (usernames.length === 0) return;
    await this.#within(SHORT_WAIT_MS, Promise.all(usernames.map((username) => this.#check(username))));
  }

  async #check(username: string): Promise<void> {
    const login = this.#lastLogins.get(username);
    if (!login) return void (await this.#checks.checkRights(username));
    const answer = await this.#checks.checkLogin(login, { isRoutine: true });
    if (answer === "refused" && this.#lastLogins.get(username)?.fingerprint === login.fingerprint) {
      this.#lastLogins.delete(username);
    }
  }

  async #savedMatch(login: Login): Promise<PasswordHash | undefined> {
    const hash = this.hashOf(login.username);
    return hash && (await this.#hasher.matches(login, hash)) ? hash : undefined;
  }

  #within<T>(milliseconds: number, answer: Promise<T>): Promise<T | undefined> {
    return new Promise((resolve) => {
      const cancel = this.#clock.after(milliseconds, () => resolve(undefined));
      void answer.then(resolve).finally(cancel);
    });
  }
}
