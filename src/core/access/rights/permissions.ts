import type { WriteRights } from "../../model/accounts.ts";
import { quoted } from "../../model/limits.ts";
import type { MessageOrigin } from "../../model/message.ts";
import { CompactMap } from "../../util/compact-map.ts";
import { fillIn } from "../files/lines.ts";
import { type LocalRights, OTHER_USERS } from "../files/rights-file.ts";
import { WritePermission } from "./permission.ts";

const MAX_PERMISSIONS = 25_000;
const NOTHING: WriteRights = { paths: [], tables: [] };
const PRIVILEGE = { tree: "WRITE_DATA there", table: "INSERT there (IoTDB 2.0.1 lets only root write tables)" };
const THEN_REPLAY = "then run: mqtt-iotdb rejects replay";

/** Each publisher's permission, under one rights file. */
export class WritePermissions {
  readonly #local: LocalRights | undefined;
  readonly #savedRights: (username: string) => WriteRights | undefined;
  /** Those of local users whose rights are the same for all their clients. */
  readonly #byLocalName = new CompactMap<WritePermission>(MAX_PERMISSIONS);
  /** Those whose rights have the client id in them. */
  readonly #byClient = new CompactMap<{ username: string; permission: WritePermission }>(MAX_PERMISSIONS);
  readonly #byRights = new WeakMap<WriteRights, WritePermission>();
  readonly #byUnknownName = new CompactMap<WritePermission>(MAX_PERMISSIONS);

  constructor(local: LocalRights | undefined, savedRights: (username: string) => WriteRights | undefined) {
    this.#local = local;
    this.#savedRights = savedRights;
  }

  /** Undefined for a publisher whose rights are not limited. */
  of(origin: MessageOrigin): WritePermission | undefined {
    if (origin.realm === "iotdb") return this.#ofIotdbUser(origin.username);
    if (origin.realm === "gateway" || !this.#local) return undefined;
    return this.#ofLocalUser(origin);
  }

  #ofIotdbUser(username: string): WritePermission {
    const rights = this.#savedRights(username);
    if (!rights) return this.#ofUnknownUser(username);
    let permission = this.#byRights.get(rights);
    if (!permission) {
      permission = iotdbUserPermission(username, rights);
      this.#byRights.set(rights, permission);
    }
    return permission;
  }

  #ofLocalUser({ username, clientId }: MessageOrigin): WritePermission {
    const ofUser = this.#byLocalName.get(username);
    if (ofUser) return ofUser;
    const ofClient = this.#byClient.get(clientId);
    if (ofClient?.username === username) return ofClient.permission;

    const rights = this.#local?.get(username) ?? this.#local?.get(OTHER_USERS) ?? NOTHING;
    const permission = localUserPermission(username, clientId, rights);
    const isPerClient = [...rights.paths, ...rights.tables].some((text) => text.includes("%c"));
    if (isPerClient) this.#byClient.set(clientId, { username, permission });
    else this.#byLocalName.set(username, permission);
    return permission;
  }

  #ofUnknownUser(username: string): WritePermission {
    const permission = this.#byUnknownName.get(username) ?? unknownUserPermission(username);
    this.#byUnknownName.set(username, permission);
    return permission;
  }
}

function localUserPermission(username: string, clientId: string, rights: WriteRights): WritePermission {
  const who = username === "" ? "an anonymous client" : `the local user ${quoted(username)}`;
  const explain = (target: string, model: string): string =>
    `${who} has no permission to write ${target}; add a ${model === "tree" ? "path" : "table"} line ` +
    `to gateway_rights_file and reload, ${THEN_REPLAY}`;
  return new WritePermission(rights, explain, (name) => fillIn(name, { username, clientId }));
}

function iotdbUserPermission(username: string, rights: WriteRights): WritePermission {
  return new WritePermission(
    rights,
    (target, model) =>
      `the IoTDB user ${quoted(username)} has no permission to write ${target}; ` +
      `grant it ${PRIVILEGE[model]}, ${THEN_REPLAY}`,
  );
}

function unknownUserPermission(username: string): WritePermission {
  return new WritePermission(
    NOTHING,
    (target) =>
      `the IoTDB user ${quoted(username)} was dropped or its rights are not known, so it has no permission to write ` +
      `${target}; see that it exists, let it log in here, ${THEN_REPLAY}`,
  );
}
