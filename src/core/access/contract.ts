import type { Publisher } from "../model/message.ts";
import type { Output } from "../model/problem.ts";
import type { Row } from "../model/row.ts";
import type { AccessOptions } from "./options.ts";

export interface Credentials {
  readonly clientId: string;
  readonly username: string | undefined;
  readonly password: Uint8Array | undefined;
  readonly remoteAddress: string;
  /** From a verified client certificate. */
  readonly certificateName: string | undefined;
}

/** Who a session belongs to. It is saved with the session. */
export type Identity = Publisher;

export type LoginRefusal = "no-login" | "wrong-password" | "unavailable" | "too-many-failures";

export type LoginResult =
  | {
      readonly ok: true;
      readonly identity: Identity;
      /** False once the password has changed or the user is gone. */
      stillValid(): boolean;
    }
  | { readonly ok: false; readonly refusal: LoginRefusal; readonly reason: string };

export interface Access {
  /** Never throws. */
  login(credentials: Credentials): Promise<LoginResult>;
  /** False once this user can no longer log in here, with any password. */
  hasAccount(identity: Identity): boolean;
  mayPublish(identity: Identity, topic: string): boolean;
  maySubscribe(identity: Identity, filter: string): boolean;
  mayReceive(identity: Identity, topic: string): boolean;
  /** Calls the listener when any answer above, or a `stillValid`, may have changed. */
  onChange(listener: () => void): void;
  /** Takes out the values that their publisher may not write, and adds a problem for them. Never throws. */
  authorizeRows(output: Output): Promise<Output>;
  /** Waits for a check of rights that is due. Then gives a test of whether `authorizeRows` would leave a row as it is. */
  rowChecker(): Promise<(row: Row) => boolean>;
  /** IoTDB is reachable again, so cached logins and rights can be checked. */
  linkRestored(): void;
  /** Reads the files again. Throws SettingsError, and changes nothing, if one is bad. */
  reload(settings: AccessOptions): Promise<void>;
  close(): void;
}
