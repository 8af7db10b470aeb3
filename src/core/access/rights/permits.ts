import type { WriteRights } from "../../model/accounts.ts";
import { quoted } from "../../model/limits.ts";
import type { Source } from "../../model/message.ts";
import { BoundedMap } from "../../util/bounded-map.ts";
import { fillIn } from "../files/lines.ts";
import { type LocalRights, OTHER_USERS } from "../files/rights-file.ts";
import { Permit } from "./permit.ts";

const MAX_PERMITS = 10_000;
const NOTHING: WriteRights = { paths: [], tables: [] };
const PRIVILEGE = { tree: "WRITE_DATA there", table: "INSERT there (IoTDB 2.0.1 lets only root write tables)" };
const THEN_REPLAY = "then run: mqtt-iotdb rejects replay";

/** Each publisher's permit, under one rights file. */
export class Permits {
  readonly #local: LocalRights | undefined;
  readonly #savedRights: (username: string) => WriteRights | undefined;
  readonly #bySource = new WeakMap<Source, Permit>();
  readonly #byRights = new WeakMap<WriteRights, Permit>();
  readonly #byHolder = new BoundedMap<string, Permit>(MAX_PERMITS);

  constructor(local: LocalRights | undefined, savedRights: (username: string) => WriteRights | undefined) {
    this.#local = local;
    this.#savedRights = savedRights;
  }

  /** Undefined for a publisher who is not confined. */
  of(source: Source): Permit | undefined {
    if (source.realm === "iotdb") return this.#ofIotdbUser(source.username);
    if (source.realm === "gateway" || !this.#local) return undefined;
    let permit = this.#bySource.get(source);
    if (!permit) {
      permit = this.#ofLocalUser(source);
      this.#bySource.set(source, permit);
    }
    return permit;
  }

  #ofIotdbUser(username: string): Permit {
    const rights = this.#savedRights(username);
    if (!rights) return this.#shared(["unknown", username], () => unknownUserPermit(username));
    let permit = this.#byRights.get(rights);
    if (!permit) {
      permit = iotdbUserPermit(username, rights);
      this.#byRights.set(rights, permit);
    }
    return permit;
  }

  #ofLocalUser({ username, clientId }: Source): Permit {
    const rights = this.#local?.get(username) ?? this.#local?.get(OTHER_USERS) ?? NOTHING;
    const isPerClient = [...rights.paths, ...rights.tables].some((text) => text.includes("%c"));
    return this.#shared(["local", username, isPerClient ? clientId : ""], () => {
      const who = username === "" ? "an anonymous client" : `the local user ${quoted(username)}`;
      const explain = (target: string, model: string): string =>
        `${who} has no permission to write ${target}; add a ${model === "tree" ? "path" : "table"} line ` +
        `to gateway_rights_file and reload, ${THEN_REPLAY}`;
      return new Permit(rights, explain, (name) => fillIn(name, { username, clientId }));
    });
  }

  #shared(holder: readonly string[], make: () => Permit): Permit {
    const key = JSON.stringify(holder);
    const permit = this.#byHolder.get(key) ?? make();
    this.#byHolder.set(key, permit);
    return permit;
  }
}

function iotdbUserPermit(username: string, rights: WriteRights): Permit {
  return new Permit(
    rights,
    (target, model) =>
      `the IoTDB user ${quoted(username)} has no permission to write ${target}; ` +
      `grant it ${PRIVILEGE[model]}, ${THEN_REPLAY}`,
  );
}

function unknownUserPermit(username: string): Permit {
  return new Permit(
    NOTHING,
    (target) =>
      `the IoTDB user ${quoted(username)} was dropped or its rights are not known, so it has no permission to write ` +
      `${target}; see that it exists, let it log in here, ${THEN_REPLAY}`,
  );
}
