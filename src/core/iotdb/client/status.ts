import { excerpt } from "../../model/limits.ts";
import type { RejectCause } from "../../model/problem.ts";
import type { RpcStatus } from "./rpc.ts";

export const CODE = {
  ok: 200,
  statementError: 301,
  multiple: 302,
  tooLarge: 308,
  redirect: 400,
  noDatabase: 500,
  schemaError: 507,
  noTable: 550,
  syntaxError: 700,
  noPermission: 803,
  noUser: 804,
  lockedAccount: 822,
} as const;

/** Why a request failed. A failure that is not known to be the data's fault is "temporary". */
export type FailureKind =
  "session" | "temporary" | "forbidden" | "type" | "alignment" | "expired" | "too-large" | "refused" | "not-created";

export interface RequestFailure {
  readonly kind: FailureKind;
  /** The cause to give if the failure leads to a reject. */
  readonly cause: RejectCause;
  readonly message: string;
  /** The message, cut short, with the status code. */
  readonly text: string;
}

const KINDS: readonly [FailureKind, RejectCause, codes: readonly number[]][] = [
  ["session", "server", [801, 802, 804, 820, 822]],
  ["forbidden", "permission", [803]],
  ["type", "type", [614, 615]],
  ["alignment", "server", [609]],
  ["expired", "time", [607]],
  ["too-large", "limit", [308, 620]],
  ["refused", "name", [506, 508, 509, 516, 529, 530, 616, 617]],
  ["not-created", "name", [550]],
  ["refused", "limit", [502, 526]],
  ["refused", "server", [303, 700, 701, 750, 752]],
];

/** The parts of a status that are not a success. */
export function failuresOf(status: RpcStatus): RpcStatus[] {
  if (status.code === CODE.ok) return [];
  // In the answer to a compressed batch, the advice to use another DataNode can hide a part that failed.
  if (status.code === CODE.redirect) return status.parts?.flatMap(failuresOf) ?? [];
  return status.code === CODE.multiple && status.parts?.length ? status.parts.flatMap(failuresOf) : [status];
}

/** Undefined for a success. Of several failures, a temporary one wins, so that it is never taken for bad data. */
export function failureOf(status: RpcStatus): RequestFailure | undefined {
  const failures = failuresOf(status).map(classify);
  return failures.find(({ kind }) => kind === "session" || kind === "temporary") ?? failures[0];
}

/** Java's names for the exception. The look-behind keeps the search from starting again at each letter of a long word. */
const EXCEPTION_NAMES = /^\[\w+\(\d+\)\] Exception occurred: \w+ failed\. |(?<![\w.])(\w+\.){2,}\w*Exception: |\.$/g;
const MAX_SHOWN = 300;

/** A status as a reason shows it. Its message can have megabytes, since it may list every path of a request. */
export function describe(status: RpcStatus): string {
  const { code, message } = unwrap(status);
  const plain = message.slice(0, 20 * MAX_SHOWN).replace(EXCEPTION_NAMES, "");
  // A long name would push the words that explain it out of the text.
  const short = plain.length > MAX_SHOWN ? plain.replace(/\S+/g, (word) => excerpt(word, 100)) : plain;
  return `${excerpt(short, MAX_SHOWN) || "no reason given"} (status ${code})`;
}

/** 507 is also the wrapper of whatever goes wrong while series are created. */
function unwrap({ code, message = "" }: RpcStatus): { code: number; message: string } {
  const [, inner, text] = (code === CODE.schemaError && /^TSStatus\(code:(\d+), message:(.*)\)/s.exec(message)) || [];
  return text === undefined ? { code, message } : { code: Number(inner), message: text };
}

function classify(status: RpcStatus): RequestFailure {
  const { code, message } = unwrap(status);
  const [kind, cause] = KINDS.find(([, , codes]) => codes.includes(code)) ?? byMessage(code, message);
  return { kind, cause, message, text: describe(status) };
}

/** 301 and 507 stand for bad data, missing rights and outages alike. Only their text tells. */
function byMessage(code: number, message: string): [FailureKind, RejectCause] {
  if (code === CODE.schemaError && message.startsWith("Fail to insert measurements")) {
    if (/is not consistent|Incompatible data type/.test(message)) return ["type", "type"];
    if (message.includes("does not exist")) return ["refused", "name"];
  }
  if (code === CODE.statementError || code === CODE.schemaError) {
    if (message.includes("No permissions for this operation")) return ["forbidden", "permission"];
    if (message.includes("is not a legal path")) return ["refused", "name"];
    // IoTDB 1.3.1 gives no inner status for a wrong alignment, or for a path that is both a series and a device.
    if (/^timeseries under this device is (not )?aligned/i.test(message)) return ["alignment", "server"];
    if (message.startsWith("Path [") && message.includes("] already exist")) return ["refused", "name"];
  }
  if (message.includes("because enable_auto_create_schema is FALSE")) return ["not-created", "name"];
  return ["temporary", "server"];
}

const PATH = /root(?:\.(?:`(?:[^`]|``)+`|[^\s.,`()[\]]+))+/g;

/** The tree paths that a failure speaks of. */
export function pathsIn({ message }: RequestFailure): Set<string> {
  return new Set(message.match(PATH));
}

const REGISTERED_TYPE = new RegExp(`data type of (${PATH.source}) is not consistent, registered type (\\w+)`, "g");

/** The types that a failure says some series have, by their paths. */
export function registeredTypes({ message }: RequestFailure): Map<string, string> {
  return new Map([...message.matchAll(REGISTERED_TYPE)].map(([, path = "", type = ""]) => [path, type]));
}

/** The table columns that a failure lists as not written. */
export function columnsIn({ message }: RequestFailure): Set<string> {
  return new Set(/^Fail to insert measurements \[(.*?)\] caused by/s.exec(message)?.[1]?.split(", "));
}
