import type { WriteRights } from "../../model/accounts.ts";
import type { Cancel, Clock } from "../../ports.ts";
import { BoundedMap } from "../../util/bounded-map.ts";
import type { AccessContext } from "../options.ts";
import { AccountChecks, type CheckParts, type CheckResult } from "./account-checks.ts";
import type { Hasher, OfferedLogin } from "./hasher.ts";
import { RateLimiter } from "./limits.ts";
import type { PasswordHash } from "./password-hash.ts";
import { SavedAccounts } from "./saved-accounts.ts";

/** How long to wait for IoTDB when there is a saved answer to fall back on. The check goes on, and a refusal still counts. */
const SHORT_WAIT_MS = 1500;
/** For any other login. Firmware gives up on a CONNACK after some 10 s. */
const LONG_WAIT_MS = 8000;
const MIN_CHECK_GAP_MS = 30_000;
const MAX_REFUSED = 1000;

/** IoTDB's accounts: IoTDB decides while it is reachable. Otherwise, its last saved answer decides. */
export class IotdbAccounts {
  readonly #clock: Clock;
  readonly #checkInterval: number;
  readonly #uplinkInterval: number;
  readonly #hasher: Hasher;
  readonly #saved: SavedAccounts;
  readonly #checks: AccountChecks;
  readonly #rateLimit: RateLimiter;
  readonly #fullRefreshLimit: RateLimiter;
  /** Fingerprints of the logins that IoTDB refused when it was last asked. */
  readonly #refused = new BoundedMap<string, true>(MAX_REFUSED);
  /** In memory only. The only way to notice a changed password is to try the old one. */
  readonly #lastLogins = new Map<string, OfferedLogin>();
  readonly #inUse = new Set<string>();
  #cancelRoutineCheck: Cancel | undefined;
  /** The routine check waits for the next send, so that the link stays quiet in between. */
  #isRoutineCheckDue = false;
  #refreshing: Promise<unknown> | undefined;

  constructor(context: AccessContext, parts: Omit<CheckParts, "saved">) {
    this.#clock = context.runtime.clock;
    this.#checkInterval = context.settings.gateway_account_check_interval;
    this.#uplinkInterval = context.settings.gateway_uplink_interval;
    this.#hasher = parts.hasher;
    this.#saved = new SavedAccounts(parts.state.space("accounts"));
    this.#checks = new AccountChecks(context, { ...parts, saved: this.#saved });
    this.#rateLimit = new RateLimiter(this.#clock, MIN_CHECK_GAP_MS);
    this.#fullRefreshLimit = new RateLimiter(this.#clock, this.#checkInterval);
  }

  /** Pending for a moment while all accounts are checked again, after an outage or a reload. */
  get refreshing(): Promise<unknown> | undefined {
    return this.#refreshing;
  }

  hashOf(username: string): PasswordHash | undefined {
    return this.#saved.get(username)?.hash;
  }

  rightsOf(username: string): WriteRights | undefined {
    return this.#saved.get(username)?.rights;
  }

  /** Gives the saved hash that the login matches. Throws BusyError. */
  async verify(login: OfferedLogin): Promise<PasswordHash | Exclude<CheckResult, "accepted">> {
    const { username, fingerprint } = login;
    const isSaved = await this.#savedMatch(login);
    const isNew = !isSaved && !this.#refused.has(fingerprint);
    // A device that sleeps logs in for each message. On a metered link, the routine check is enough.
    const waitsForRoutineCheck = this.#uplinkInterval > 0 && isSaved && this.#lastLogins.has(username);
    if (waitsForRoutineCheck) this.noteUse(username);
    else if (this.#checks.isChecking(login) || this.#rateLimit.allows(fingerprint) || isNew) {
      const answer = await this.#within(isSaved ? SHORT_WAIT_MS : LONG_WAIT_MS, this.#checks.checkLogin(login));
      if (answer === "refused") this.#refused.set(fingerprint, true);
      if (answer === "accepted") this.#refused.delete(fingerprint);
    }
    const hash = await this.#savedMatch(login);
    if (!hash) return this.#refused.has(fingerprint) || this.hashOf(username) ? "refused" : "no-answer";
    this.#lastLogins.set(username, login);
    return hash;
  }

  /** Adds the account to the next routine check. While no account is in use, there are no routine checks. */
  noteUse(username: string): void {
    this.#inUse.add(username);
    this.#cancelRoutineCheck ??= this.#clock.after(this.#checkInterval, () => {
      if (this.#uplinkInterval === 0) return this.#runRoutineCheck();
      this.#isRoutineCheckDue = true;
      this.#cancelRoutineCheck = this.#clock.after(this.#uplinkInterval, () => this.#runRoutineCheck());
    });
  }

  /** Call it just before rows are sent. */
  noteSend(): void {
    if (this.#isRoutineCheckDue) this.#runRoutineCheck();
  }

  /** Checks these accounts now, and waits a moment for the answers. Each occasion has its own rate limit. */
  refresh(usernames: Iterable<string>, occasion: string): Promise<unknown> {
    return this.#checkNow([...usernames].filter((username) => this.#rateLimit.allows(`${occasion} ${username}`)));
  }

  refreshAll(): void {
    this.#rateLimit.clear();
    this.#refreshing = this.#checkNow(this.#saved.usernames());
  }

  /** Anything may have changed during an outage. If the link keeps failing, it is left to the next routine check. */
  linkRestored(): void {
    this.#checks.linkRestored();
    if (this.#fullRefreshLimit.allows("all")) this.refreshAll();
    else for (const username of this.#saved.usernames()) this.noteUse(username);
  }

  close(): void {
    this.#isRoutineCheckDue = false;
    this.#cancelRoutineCheck?.();
    // While this is set, `noteUse` starts no timer.
    this.#cancelRoutineCheck = () => undefined;
    this.#checks.close();
  }

  #runRoutineCheck(): void {
    this.#cancelRoutineCheck?.();
    this.#cancelRoutineCheck = undefined;
    this.#isRoutineCheckDue = false;
    for (const used of this.#inUse) void this.#check(used);
    this.#inUse.clear();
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

  async #savedMatch(login: OfferedLogin): Promise<PasswordHash | undefined> {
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
