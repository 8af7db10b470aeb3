import { Buffer } from "node:buffer";
import type { Crypto } from "../../ports.ts";
import { BoundedMap } from "../../util/bounded-map.ts";
import { SharedCalls, TaskPool } from "./limits.ts";
import { base64, digestOf, ITERATIONS, makeHash, type PasswordHash } from "./password-hash.ts";

const MAX_REMEMBERED = 10_000;
const MAX_MISMATCHES = 1000;
const MAX_WAITING = 5000;

/** A user name with a password, as a client offered them. */
export interface OfferedLogin {
  readonly username: string;
  readonly password: Uint8Array;
  /** Equal for equal logins. It is keyed with a secret of this process, so comparing it leaks nothing through timing. */
  readonly fingerprint: string;
}

/** Computes a slow hash once for each account, however many devices share it and however often they connect. */
export class Hasher {
  readonly #crypto: Crypto;
  readonly #secret: Uint8Array;
  readonly #pool = new TaskPool(1, MAX_WAITING);
  readonly #checks = new SharedCalls<boolean>();
  /** The fingerprint of the login that each hash is known to match. */
  readonly #matching = new BoundedMap<string, string>(MAX_REMEMBERED);
  readonly #mismatches = new BoundedMap<string, true>(MAX_MISMATCHES);

  constructor(crypto: Crypto) {
    this.#crypto = crypto;
    this.#secret = crypto.randomBytes(32);
  }

  login(username: string, password: Uint8Array): OfferedLogin {
    // A copy, since a login may be kept and the password may be a view of a large network buffer.
    return { username, password: new Uint8Array(password), fingerprint: this.fingerprint(username, password) };
  }

  fingerprint(name: string, bytes: Uint8Array): string {
    const keyed = Buffer.concat([this.#secret, Buffer.from(`${name.length}:${name}`), bytes]);
    return base64(this.#crypto.sha512(keyed).subarray(0, 18));
  }

  /** Throws BusyError. */
  async matches(login: OfferedLogin, hash: PasswordHash): Promise<boolean> {
    const key = keyOf(login, hash);
    const known = this.#matching.get(key);
    if (known !== undefined) return known === login.fingerprint;
    const pair = key + login.fingerprint;
    if (this.#mismatches.has(pair)) return false;
    return await this.#checks.share(pair, async () => {
      const digest = await this.#pool.run(() => digestOf(this.#crypto, login.password, hash), hash.iterations);
      if (digest === hash.digest) this.#matching.set(key, login.fingerprint);
      else this.#mismatches.set(pair, true);
      return digest === hash.digest;
    });
  }

  /** Throws BusyError. */
  async hash(login: OfferedLogin): Promise<PasswordHash> {
    const hash = await this.#pool.run(() => makeHash(this.#crypto, login.password), ITERATIONS);
    this.#matching.set(keyOf(login, hash), login.fingerprint);
    return hash;
  }
}

/** The key includes the user name, because people copy one hash to several users. */
function keyOf({ username }: OfferedLogin, { text }: PasswordHash): string {
  return `${text} ${username}`;
}
