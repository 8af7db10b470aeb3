import type { Hasher, OfferedLogin } from "./hasher.ts";
import type { PasswordHash } from "./password-hash.ts";

type Passwords = ReadonlyMap<string, PasswordHash>;

/** The password file's accounts. */
export class LocalAccounts {
  readonly #hasher: Hasher;
  /** In memory only. A file that is made again has new salts, which must not drop the clients that still match it. */
  readonly #lastLogins = new Map<string, { readonly login: OfferedLogin; hash: string }>();
  #passwords: Passwords;

  constructor(hasher: Hasher, passwords: Passwords) {
    this.#hasher = hasher;
    this.#passwords = passwords;
  }

  has(username: string): boolean {
    return this.#passwords.has(username);
  }

  /** Throws BusyError. */
  async verify(login: OfferedLogin): Promise<boolean> {
    const hash = this.#passwords.get(login.username);
    if (!hash || !(await this.#hasher.matches(login, hash))) return false;
    this.#lastLogins.set(login.username, { login, hash: hash.text });
    return true;
  }

  /** Whether a login that `verify` accepted is still valid. */
  stillAccepts(username: string, fingerprint: string): boolean {
    const last = this.#lastLogins.get(username);
    return last?.login.fingerprint === fingerprint && last.hash === this.#passwords.get(username)?.text;
  }

  async switchTo(passwords: Passwords): Promise<void> {
    const matching = new Map<string, string>();
    for (const [username, { login, hash: old }] of this.#lastLogins) {
      const hash = passwords.get(username);
      if (hash && (hash.text === old || (await this.#hasher.matches(login, hash).catch(() => false)))) {
        matching.set(login.fingerprint, hash.text);
      }
    }
    this.#passwords = passwords;
    for (const [username, last] of this.#lastLogins) {
      const hash = matching.get(last.login.fingerprint);
      if (hash) last.hash = hash;
      else this.#lastLogins.delete(username);
    }
  }
}
