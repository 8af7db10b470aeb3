import type { GatewayAccountOptions } from "../model/accounts.ts";
import type { Context } from "../util/context.ts";
import type { ValuesOf } from "../util/option-kinds.ts";
import { duration, flag, integer, key, optionalKey, path } from "../util/option-kinds.ts";

export const accessKeys = {
  gateway_allow_anonymous: key(flag, "false", "Lets clients in without a login."),
  gateway_allow_iotdb_logins: key(flag, "true", "Lets clients in with an IoTDB account, the gateway's own included."),
  gateway_password_file: optionalKey(path, "Local accounts, in Mosquitto's format."),
  gateway_acl_file: optionalKey(path, "Topic rules, in Mosquitto's format."),
  gateway_rights_file: optionalKey(path, "The IoTDB paths and tables that local and anonymous users may write."),
  gateway_tls_name_as_user: key(flag, "false", "Takes a client certificate's common name as a local user's login."),
  gateway_max_failed_logins: key(
    integer(0, 1000),
    "10",
    "Wrong passwords a minute, from one address for one account, before logins are slowed. 0 is no limit.",
  ),
  gateway_account_check_interval: key(
    duration(1000),
    "15m",
    "How often the password and rights of an IoTDB account in use are checked again.",
  ),
};

export interface AccessOptions extends ValuesOf<typeof accessKeys>, GatewayAccountOptions {
  readonly gateway_uplink_interval: number;
  readonly mqtt_host: string;
  /** The rows of a source are written with the rights of a local user of its name. */
  readonly sources: readonly { readonly name: string }[];
  readonly gateway_tls_client_ca: string | undefined;
}

export type AccessContext = Context<AccessOptions>;
