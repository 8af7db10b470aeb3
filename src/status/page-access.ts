import { Buffer } from "node:buffer";
import { hostname } from "node:os";
import type { AppContext } from "../config/settings.ts";
import { readPassword } from "../core/model/accounts.ts";
import { isLoopback } from "../core/util/hosts.ts";
import { refusal } from "./responses.ts";

/** These host names are safe to accept: another web site cannot be served under them. */
const ADDRESS_OR_LOCALHOST = /^(\d+(\.\d+){3}|\[[\da-f:.]+\]|localhost)$/;
const MAX_FAILURES = 30;
const FAILURE_WINDOW_MS = 60_000;

/** Decides who may see the page and the metrics. Each check returns an error response, or undefined to allow. */
export class PageAccess {
  readonly #context: AppContext;
  readonly #names: ReadonlySet<string>;
  /** Digests are compared, so that the comparison's duration does not reveal the password. */
  readonly #loginDigest: string | undefined;
  #failures = { count: 0, since: Number.NEGATIVE_INFINITY };

  static async create(context: AppContext): Promise<PageAccess> {
    const { settings, log } = context;
    if (isLoopback(settings.gateway_http_host) && !settings.gateway_http_password) return new PageAccess(context);
    const password = settings.gateway_http_password ?? (await readPassword(context));
    if (password === "root") log.warn("The status page takes IoTDB's default password. Set gateway_http_password.");
    return new PageAccess(context, `${settings.gateway_http_username ?? settings.gateway_iotdb_username}:${password}`);
  }

  private constructor(context: AppContext, login?: string) {
    const { gateway_http_host: host, gateway_http_names: names = [] } = context.settings;
    this.#context = context;
    this.#names = new Set([host, hostname(), `${hostname()}.local`, ...names].map((name) => name.toLowerCase()));
    this.#loginDigest = login && this.#digest(Buffer.from(login));
  }

  /** Stops DNS rebinding, by which a web page reaches a private address under its own name. */
  checkHost({ headers }: Request): Response | undefined {
    const name = (headers.get("host") ?? "").toLowerCase().replace(/\.?(:\d+)?$/, "");
    if (ADDRESS_OR_LOCALHOST.test(name) || this.#names.has(name)) return undefined;
    return refusal(403, "The gateway does not answer to this host name. Use its address, or set gateway_http_names.");
  }

  checkLogin({ headers }: Request): Response | undefined {
    if (this.#loginDigest === undefined) return undefined;
    const [, given] = /^Basic +(\S+)$/i.exec(headers.get("authorization") ?? "") ?? [];
    if (given !== undefined) {
      const now = this.#context.runtime.clock.monotonic();
      if (now - this.#failures.since > FAILURE_WINDOW_MS) this.#failures = { count: 0, since: now };
      if (this.#failures.count >= MAX_FAILURES) return refusal(429, "Too many wrong logins. Try again in a minute.");
      if (this.#digest(Buffer.from(given, "base64")) === this.#loginDigest) return undefined;
      this.#failures.count++;
      this.#context.log.repeated("warn", "status login", "Refused a wrong login to the status page");
    }
    const challenge = { "www-authenticate": 'Basic realm="mqtt-iotdb", charset="UTF-8"' };
    return refusal(401, "Log in with gateway_http_username and gateway_http_password.", challenge);
  }

  #digest(bytes: Uint8Array): string {
    return this.#context.runtime.crypto.sha512(bytes).toHex();
  }
}
