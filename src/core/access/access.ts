import type { AccountLookup } from "../model/accounts.ts";
import { readPassword } from "../model/accounts.ts";
import type { MessageOrigin } from "../model/message.ts";
import type { Output } from "../model/problem.ts";
import type { Row } from "../model/row.ts";
import type { State } from "../storage/state.ts";
import type { Access } from "./contract.ts";
import { Hasher } from "./logins/hasher.ts";
import { IotdbAccounts } from "./logins/iotdb-accounts.ts";
import { Logins } from "./logins/logins.ts";
import type { AccessContext } from "./options.ts";
import { type Policy, policyWarnings, readPolicy } from "./policy.ts";
import { removeForbiddenRows } from "./rights/authorize-rows.ts";
import type { WritePermission } from "./rights/permission.ts";
import { WritePermissions } from "./rights/permissions.ts";
import { TopicRules } from "./topic-rules.ts";

/** Asks IoTDB nothing yet. Throws SettingsError if a file is bad. */
export async function openAccess(
  context: AccessContext,
  parts: { iotdb: AccountLookup; state: State },
): Promise<Access> {
  const { runtime, log } = context;
  let policy = await loadPolicy(context);
  const listeners: (() => void)[] = [];
  const hasher = new Hasher(runtime.crypto);
  const accounts = new IotdbAccounts(context, { ...parts, hasher, passwordChanged: notifyListeners });
  const logins = new Logins(runtime.clock, hasher, accounts, policy);
  let topics = policy.acl && new TopicRules(policy.acl);
  let permissions = createPermissions();

  async function loadPolicy(from: AccessContext): Promise<Policy> {
    const loaded = await readPolicy(from);
    for (const warning of policyWarnings(loaded)) log.warn(warning);
    return loaded;
  }

  function createPermissions(): WritePermissions {
    return new WritePermissions(policy.rights, (username) => accounts.rightsOf(username));
  }

  function notifyListeners(): void {
    for (const listener of listeners) listener();
  }

  function permissionOf(origin: MessageOrigin): WritePermission | undefined {
    if (origin.realm === "iotdb") accounts.noteUse(origin.username);
    return permissions.of(origin);
  }

  function mayWrite({ message, shape }: Row): boolean {
    return !permissionOf(message.origin)?.allowedPart(shape);
  }

  async function awaitCurrentRights(): Promise<void> {
    accounts.noteSend();
    await accounts.refreshing;
  }

  async function authorizeRows(output: Output): Promise<Output> {
    await awaitCurrentRights();
    const first = removeForbiddenRows(output, permissionOf);
    const refused = first.refused.filter(({ origin }) => origin.realm === "iotdb");
    if (refused.length === 0) return first.output;
    // The right may have been granted since IoTDB was last asked, as it usually has before a replay.
    const occasion = refused.some(({ replayOf }) => replayOf !== undefined) ? "replay" : "refusal";
    await accounts.refresh(new Set(refused.map(({ origin }) => origin.username)), occasion);
    return removeForbiddenRows(output, permissionOf).output;
  }

  /** The link reads this file each time it connects, so a corrected file needs no reload. */
  async function followPasswordFile(): Promise<void> {
    const password = await readPassword(context).catch(() => undefined);
    if (password === undefined) return;
    logins.setOwnPassword(password);
    notifyListeners();
  }

  return {
    login: (credentials) => logins.login(credentials),
    hasAccount: (identity) => logins.hasAccount(identity),
    mayPublish: (identity, topic) => topics?.allows(identity, "write", topic) ?? true,
    maySubscribe: (identity, filter) => topics?.allowsSubscription(identity, filter) ?? true,
    mayReceive(identity, topic) {
      if (identity.realm === "iotdb") accounts.noteUse(identity.username);
      return topics?.allows(identity, "read", topic) ?? true;
    },
    onChange: (listener) => void listeners.push(listener),
    authorizeRows,
    rowChecker: () => awaitCurrentRights().then(() => mayWrite),
    linkRestored() {
      accounts.linkRestored();
      if (context.settings.gateway_iotdb_password_file !== undefined) void followPasswordFile();
    },
    async reload(settings) {
      // The link keeps the account that it started with, so only that account counts as the gateway's own.
      const { gateway_iotdb_username, gateway_iotdb_password, gateway_iotdb_password_file } = context.settings;
      const fixed = { gateway_iotdb_username, gateway_iotdb_password, gateway_iotdb_password_file };
      const next = await loadPolicy({ ...context, settings: { ...settings, ...fixed } });
      await logins.switchTo(next);
      policy = next;
      topics = policy.acl && new TopicRules(policy.acl);
      permissions = createPermissions();
      notifyListeners();
      accounts.refreshAll();
    },
    close: () => accounts.close(),
  };
}
