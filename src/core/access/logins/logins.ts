import { Buffer } from "node:buffer";
import type { Realm } from "../../model/message.ts";
import type { Clock } from "../../ports.ts";
import { errorText } from "../../util/errors.ts";
import type { Credentials, Identity, LoginRefusal, LoginResult } from "../contract.ts";
import type { AccessOptions } from "../options.ts";
import type { Policy } from "../policy.ts";
import { FailedLogins } from "./failed-logins.ts";
import type { Hasher, OfferedLogin } from "./hasher.ts";
import type { IotdbAccounts } from "./iotdb-accounts.ts";
import { LocalAccounts } from "./local-accounts.ts";

/** Far above IoTDB's own limits. A longer login is refused without asking IoTDB. */
const MAX_IOTDB_LOGIN_BYTES = 1024;

const WRONG = refuse("wrong-password", "the user name or password is wrong");

/** Finds the realm that a client belongs to, and checks its login there. */
export class Logins {
  readonly #hasher: Hasher;
  readonly #iotdb: IotdbAccounts;
  readonly #local: LocalAccounts;
  readonly #failures: FailedLogins;
  #settings: AccessOptions;
  #ownFingerprint = "";

  constructor(clock: Clock, hasher: Hasher, iotdb: IotdbAccounts, policy: Policy) {
    this.#hasher = hasher;
    this.#iotdb = iotdb;
    this.#local = new LocalAccounts(hasher, policy.passwords);
    this.#failures = new FailedLogins(clock);
    this.#settings = policy.settings;
    this.setOwnPassword(policy.ownPassword);
  }

  async switchTo(policy: Policy): Promise<void> {
    await this.#local.switchTo(policy.passwords);
    this.#settings = policy.settings;
    this.setOwnPassword(policy.ownPassword);
    this.#failures.forget();
  }

  setOwnPassword(password: string): void {
    this.#ownFingerprint = this.#hasher.fingerprint(this.#settings.gateway_iotdb_username, Buffer.from(password));
  }

  async login({ clientId, username, password, remoteAddress, certificateName }: Credentials): Promise<LoginResult> {
    if (this.#settings.gateway_tls_name_as_user && certificateName) {
      return accept(clientId, certificateName, "local", this.#allowsCertificateNames);
    }
    if (!username) {
      if (this.#allowsAnonymous()) return accept(clientId, "", "anonymous", this.#allowsAnonymous);
      return refuse("no-login", "it sent no user name. Give it an account, or set gateway_allow_anonymous=true");
    }
    if (!password?.length) return refuse("wrong-password", "it sent a user name but no password");

    const login = this.#hasher.login(username, password);
    const attempt = {
      // Unknown names share one count. Otherwise each new name would start a new count.
      origin: this.#isKnown(username) ? `${remoteAddress} ${username}` : remoteAddress,
      client: this.#hasher.fingerprint(username, Buffer.from(`${remoteAddress} ${clientId}`)),
      fingerprint: login.fingerprint,
    };
    return await this.#failures
      .guard(attempt, this.#settings.gateway_max_failed_logins, () => this.#check(clientId, login))
      .catch((error: unknown) => refuse("unavailable", errorText(error)));
  }

  hasAccount({ username, realm }: Identity): boolean {
    if (realm === "anonymous") return this.#allowsAnonymous();
    if (realm === "local") return this.#local.has(username) || this.#allowsCertificateNames();
    if (!this.#isForIotdb(username)) return false;
    if (username === this.#settings.gateway_iotdb_username) return realm === "gateway";
    return realm === "iotdb" && this.#iotdb.rightsOf(username) !== undefined;
  }

  readonly #allowsCertificateNames = (): boolean => this.#settings.gateway_tls_name_as_user;
  readonly #allowsAnonymous = (): boolean => this.#settings.gateway_allow_anonymous;

  #isKnown(username: string): boolean {
    const isOwn = username === this.#settings.gateway_iotdb_username;
    return isOwn || this.#local.has(username) || this.#iotdb.hashOf(username) !== undefined;
  }

  /** A name in the password file is a local account, and nothing else. */
  #isForIotdb(username: string): boolean {
    return this.#settings.gateway_allow_iotdb_logins && !this.#local.has(username);
  }

  async #check(clientId: string, login: OfferedLogin): Promise<LoginResult> {
    const { username, fingerprint } = login;
    if (!this.#isForIotdb(username)) {
      if (!(await this.#local.verify(login))) return WRONG;
      return accept(clientId, username, "local", () => this.#local.stillAccepts(username, fingerprint));
    }
    // IoTDB is not asked. It may lock an account after wrong passwords, and the gateway could then not write.
    if (username === this.#settings.gateway_iotdb_username) {
      const isRight = (): boolean => this.#isForIotdb(username) && fingerprint === this.#ownFingerprint;
      return isRight() ? accept(clientId, username, "gateway", isRight) : WRONG;
    }
    if (username.length + login.password.length > MAX_IOTDB_LOGIN_BYTES) return WRONG;

    const hash = await this.#iotdb.verify(login);
    if (hash === "refused") return WRONG;
    if (hash === "no-answer") {
      return refuse("unavailable", "IoTDB cannot be asked now, and no login of this account is saved here");
    }
    const stillValid = (): boolean => this.#isForIotdb(username) && this.#iotdb.hashOf(username)?.text === hash.text;
    return accept(clientId, username, "iotdb", stillValid);
  }
}

/** A reload may have come while the login was being checked. */
function accept(clientId: string, username: string, realm: Realm, stillValid: () => boolean): LoginResult {
  if (!stillValid()) return refuse("unavailable", "the account changed while its login was being checked");
  return { ok: true, identity: { clientId, username, realm }, stillValid };
}

function refuse(refusal: LoginRefusal, reason: string): LoginResult {
  return { ok: false, refusal, reason };
}
