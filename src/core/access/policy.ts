import { readPassword } from "../model/accounts.ts";
import { SettingsError } from "../util/errors.ts";
import { isLoopback } from "../util/hosts.ts";
import { readSettingFile } from "../util/setting-file.ts";
import { type Acl, parseAclFile } from "./files/acl-file.ts";
import { parsePasswordFile } from "./files/password-file.ts";
import { type LocalRights, OTHER_USERS, parseRightsFile } from "./files/rights-file.ts";
import type { PasswordHash } from "./logins/password-hash.ts";
import type { AccessContext, AccessOptions } from "./options.ts";

/** Who may do what, as the settings and their files say. A reload replaces all of it at once. */
export interface Policy {
  readonly settings: AccessOptions;
  /** The password of the gateway's own IoTDB account. */
  readonly ownPassword: string;
  readonly passwords: ReadonlyMap<string, PasswordHash>;
  readonly acl: Acl | undefined;
  readonly rights: LocalRights | undefined;
}

type FileKey = "gateway_password_file" | "gateway_acl_file" | "gateway_rights_file";

/** Needs no data folder. Throws SettingsError with the problems of all the files. */
export async function readPolicy(context: AccessContext): Promise<Policy> {
  const { runtime, settings } = context;
  const problems: string[] = [];

  function note(error: unknown): undefined {
    if (!(error instanceof SettingsError)) throw error;
    problems.push(...error.problems);
  }

  async function read<T>(key: FileKey, parse: (path: string, bytes: Uint8Array) => T): Promise<T | undefined> {
    const path = settings[key];
    return path === undefined ? undefined : parse(path, await readSettingFile(runtime.disk, key, path));
  }

  const policy = {
    settings,
    ownPassword: (await readPassword(context).catch(note)) ?? "",
    passwords: (await read("gateway_password_file", parsePasswordFile).catch(note)) ?? new Map(),
    acl: await read("gateway_acl_file", parseAclFile).catch(note),
    rights: await read("gateway_rights_file", parseRightsFile).catch(note),
  };
  if (settings.gateway_tls_name_as_user && settings.gateway_tls_client_ca === undefined) {
    problems.push("gateway_tls_name_as_user needs gateway_tls_client_ca, the authority that vouches for the names");
  }
  if (problems.length > 0) throw new SettingsError(...problems);
  return policy;
}

/** What is allowed, but probably not meant. */
export function policyWarnings(policy: Policy): string[] {
  return [...emptyFileWarnings(policy), ...sourceWarnings(policy), ...openAccessWarnings(policy)];
}

function emptyFileWarnings({ settings, passwords, acl, rights }: Policy): string[] {
  const warnings: string[] = [];
  if (settings.gateway_password_file !== undefined && passwords.size === 0) {
    warnings.push(`${settings.gateway_password_file} has no users. Add one with mqtt-iotdb passwd.`);
  }
  if (acl && [acl.patterns, ...acl.users.values()].every((rules) => rules.length === 0)) {
    warnings.push(`${settings.gateway_acl_file} has no rules, so no client may publish or receive.`);
  }
  if (rights && [...rights.values()].every(({ paths, tables }) => paths.length + tables.length === 0)) {
    warnings.push(`${settings.gateway_rights_file} grants nothing, so no local or anonymous user may write.`);
  }
  return warnings;
}

function sourceWarnings({ settings, rights }: Policy): string[] {
  if (!rights || rights.has(OTHER_USERS)) return [];
  return settings.sources
    .filter(({ name }) => !rights.has(name))
    .map(
      ({ name }) =>
        `The source ${name} may write nothing. In ${settings.gateway_rights_file}, add the line "user ${name}" and its paths.`,
    );
}

function openAccessWarnings({ settings, ownPassword, passwords, rights }: Policy): string[] {
  const { mqtt_host: host } = settings;
  if (isLoopback(host)) return [];
  const warnings: string[] = [];
  const isFactoryLogin = settings.gateway_iotdb_username === "root" && ownPassword === "root";
  if (isFactoryLogin && settings.gateway_allow_iotdb_logins && !passwords.has("root")) {
    warnings.push(
      `Anyone who can reach ${host} can log in with the default password, as root/root. ` +
        "Change it in IoTDB and in gateway_iotdb_password, or set gateway_allow_iotdb_logins=false.",
    );
  }
  if (settings.gateway_allow_anonymous && !rights) {
    warnings.push(
      `Anyone who can reach ${host} can write to any IoTDB path without a login. Confine them with gateway_rights_file.`,
    );
  }
  return warnings;
}
