import { z } from "zod";
import type { WriteRights } from "../../model/accounts.ts";
import type { StateSpace } from "../../storage/state.ts";
import { type PasswordHash, parseHash } from "./password-hash.ts";

/** What IoTDB last said of an account. */
export interface SavedAccount {
  /** Undefined once IoTDB has refused the password. The rights stay, for the account's backlog. */
  readonly hash: PasswordHash | undefined;
  readonly rights: WriteRights;
}

const stored = z.object({
  hash: z.string().optional(),
  rights: z.object({ paths: z.array(z.string()), tables: z.array(z.string()) }),
});

/** IoTDB accounts that have logged in here, kept across restarts. */
export class SavedAccounts {
  readonly #space: StateSpace;
  readonly #accounts = new Map<string, SavedAccount>();

  constructor(space: StateSpace) {
    this.#space = space;
    for (const [username, value] of space.entries()) {
      const account = decode(String(value));
      if (account) this.#accounts.set(username, account);
    }
  }

  get(username: string): SavedAccount | undefined {
    return this.#accounts.get(username);
  }

  usernames(): string[] {
    return [...this.#accounts.keys()];
  }

  /** Undefined removes the account. Returns whether that changed anything; if not, nothing is written. */
  set(username: string, account: SavedAccount | undefined): boolean {
    const before = this.#accounts.get(username);
    if ((account && encode(account)) === (before && encode(before))) return false;
    if (account) {
      this.#accounts.set(username, account);
      this.#space.put(username, encode(account));
    } else {
      this.#accounts.delete(username);
      this.#space.delete(username);
    }
    return true;
  }
}

function encode({ hash, rights }: SavedAccount): string {
  return JSON.stringify({
    hash: hash?.text,
    rights: { paths: rights.paths.toSorted(), tables: rights.tables.toSorted() },
  });
}

/** A record that cannot be read is ignored. The account's next login writes it again. */
function decode(text: string): SavedAccount | undefined {
  try {
    const { hash, rights } = stored.parse(JSON.parse(text));
    return { hash: parseHash(hash ?? ""), rights };
  } catch {
    return undefined;
  }
}
