/** What can go wrong with a source, in words for the person who must correct it. */
import { RETURN_CODES, Reason } from "../codec/reasons.ts";
import { quoted } from "../model/limits.ts";
import { errorCode, errorText, UNREACHABLE } from "../util/errors.ts";
import type { ConnectionEnd } from "./connection.ts";
import type { SourceProblem } from "./contract.ts";
import { type SourceSettings, sessionExpirySeconds, settingName } from "./options.ts";

const SEE_LOG = "The broker's log may say more.";

const connection = (text: string, remedy: string): SourceProblem => ({ kind: "connection", text, remedy });

/** Such as `not authorized (0x87)`. */
export function reasonText(code: number, reasonString?: string): string {
  const name = Object.entries(Reason).find(([, value]) => value === code)?.[0] ?? "reason";
  const words = name.replace(/[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);
  return `${words} (0x${code.toString(16).padStart(2, "0")})${reasonString ? `, ${quoted(reasonString)}` : ""}`;
}

export function unreachableProblem(source: SourceSettings, error: unknown): SourceProblem {
  const code = errorCode(error) ?? "";
  const url = settingName(source, "url");
  const text = `Cannot connect to ${source.url.text}: ${UNREACHABLE[code] ?? errorText(error)}.`;
  if (code === "ERR_TLS_MATERIAL") return connection(text, `Check ${settingName(source, "cert")} and its key.`);
  if (code === "ERR_TLS_CERT_ALTNAME_INVALID")
    return connection(text, `In ${url}, use a name from the broker's certificate.`);
  if (/^CERT_(HAS_EXPIRED|NOT_YET_VALID)/.test(code))
    return connection(text, "Check this machine's clock, or renew the broker's certificate.");
  if (/CERT|VERIFY|ISSUER/.test(code) && !code.includes("ALERT")) {
    return connection(text, `Set ${settingName(source, "ca")} to the authority that signed the broker's certificate.`);
  }
  if (code === "EPROTO" || /SSL|TLS/.test(code)) return connection(text, mismatchRemedy(source));
  return connection(text, `Check that the broker runs, that this machine can reach it, and ${url}.`);
}

function mismatchRemedy(source: SourceSettings): string {
  const certificate = source.url.isSecure ? `, and whether the broker wants ${settingName(source, "cert")}` : "";
  return `Check the scheme, the port and any path in ${settingName(source, "url")}${certificate}.`;
}

/** For a CONNACK that says no. `code` may be MQTT 3's. */
export function refusedProblem(source: SourceSettings, code: number, reasonString: string | undefined): SourceProblem {
  const reason = Number(Object.entries(RETURN_CODES).find(([, returnCode]) => returnCode === code)?.[0] ?? code);
  const text = `The broker refuses the connection: ${reasonText(reason, reasonString)}.`;
  if (reason === Reason.badUserNameOrPassword || reason === Reason.notAuthorized) {
    return connection(text, `Check ${settingName(source, "username")} and its password.`);
  }
  if (reason !== Reason.clientIdNotValid) return connection(text, SEE_LOG);
  return connection(text, `Set ${settingName(source, "client_id")} to an id that the broker accepts.`);
}

/** For a connection that ended before or after the broker accepted it. */
export function endedProblem(source: SourceSettings, end: ConnectionEnd, when: "before" | "after"): SourceProblem {
  const remedy = when === "before" ? mismatchRemedy(source) : `Check the broker and the network. ${SEE_LOG}`;
  if (end.by === "silence") return connection("The broker does not answer.", remedy);
  if (end.by === "fault") return connection(`The broker cannot be understood: ${errorText(end.error)}.`, remedy);
  if (end.by === "disconnect") {
    return connection(`The broker ended the connection: ${reasonText(end.reasonCode, end.reasonString)}.`, SEE_LOG);
  }
  const cause = end.by === "peer" && end.error ? `: ${errorText(end.error)}` : "";
  return connection(
    `The connection was closed${when === "before" ? " with no answer to the login" : ""}${cause}.`,
    remedy,
  );
}

export function ownBrokerProblem(source: SourceSettings): SourceProblem {
  const remedy = `Set ${settingName(source, "url")} to the other broker.`;
  return connection(`${source.url.text} is this gateway itself, so each message would be stored twice.`, remedy);
}

/** Only an MQTT 5 broker may say so. With any other, connections that keep being closed are the sign. */
export function sharedClientIdProblem(source: SourceSettings, clientId: string, isCertain: boolean): SourceProblem {
  const start = isCertain
    ? "Another client"
    : "The connection keeps being closed soon after it opens. Probably another client";
  return {
    kind: "client_id",
    text: `${start} uses the client id ${quoted(clientId)} too, and gets a part of the messages.`,
    remedy: `Give each gateway its own ${settingName(source, "client_id")}. A copy of an SD card has the id of its original.`,
  };
}

export function lostSessionProblem(at: number): SourceProblem {
  return {
    kind: "lost_session",
    text: `At ${new Date(at).toISOString()}, the broker no longer had the gateway's session. Any messages that waited in it are lost.`,
    remedy: "Set the broker to keep sessions on disk, and for long enough. In Mosquitto, that is: persistence true",
  };
}

/** `seconds` is the session expiry that an MQTT 5 broker put in place of ours. */
export function shortSessionProblem(source: SourceSettings, seconds: number | undefined): SourceProblem | undefined {
  if (seconds === undefined || seconds >= sessionExpirySeconds(source)) return undefined;
  return {
    kind: "session",
    text: `The broker keeps messages for only ${seconds} s while the gateway is away.`,
    remedy: `Raise the broker's limit on session expiry. To accept it, set ${settingName(source, "session_expiry")}=${Math.max(1, seconds)}s`,
  };
}
