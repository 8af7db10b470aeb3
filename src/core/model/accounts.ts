/** IoTDB's accounts, as both the writer and the MQTT logins see them. */
import type { Context } from "../util/context.ts";
import { readPasswordFile } from "../util/setting-file.ts";

/** What an account may write, as JSON that can be saved. */
export interface WriteRights {
  /** Tree path patterns, such as `root.plant.**`. */
  readonly paths: readonly string[];
  /** `database.table`, where either part may be `*`. */
  readonly tables: readonly string[];
}

/** Asks IoTDB about its accounts. */
export interface AccountLookup {
  /**
   * Logs in as someone else. Gives undefined if IoTDB refuses the login, and "locked" if it does not even check the
   * password after too many wrong ones. Throws OutageError if IoTDB cannot be asked.
   */
  checkLogin(username: string, password: string): Promise<WriteRights | "locked" | undefined>;
  /** Asks as the gateway. "gone" for a dropped user, "unknown" if the gateway may not ask; throws OutageError. */
  rightsOf(username: string): Promise<WriteRights | "gone" | "unknown">;
}

/** The account that the gateway writes under. */
export interface GatewayAccountOptions {
  readonly gateway_iotdb_username: string;
  readonly gateway_iotdb_password: string;
  readonly gateway_iotdb_password_file: string | undefined;
}

/** From `gateway_iotdb_password_file` if that is set, without the line's end. Throws SettingsError. */
export async function readPassword({ runtime, settings }: Context<GatewayAccountOptions>): Promise<string> {
  const { gateway_iotdb_password: password, gateway_iotdb_password_file: path } = settings;
  return path === undefined ? password : await readPasswordFile(runtime.disk, "gateway_iotdb_password_file", path);
}
