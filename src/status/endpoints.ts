import type { AppContext } from "../config/settings.ts";
import type { Gateway } from "../core/gateway/gateway.ts";
import { errorText } from "../core/util/errors.ts";
import type { History } from "./history.ts";
import { METRICS_TYPE, renderMetrics } from "./metrics.ts";
import type { PageAccess } from "./page-access.ts";
import { content, type Respond, refusal } from "./responses.ts";
import { createTryMessage } from "./try-message.ts";
import { buildView } from "./view.ts";

/** The page shows what devices sent. If markup ever got into it, this policy would stop it from running or sending data. */
const HEADERS = {
  "content-security-policy":
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  "x-content-type-options": "nosniff",
  "cache-control": "no-store",
};

export interface StatusParts {
  readonly gateway: Gateway;
  readonly access: PageAccess;
  readonly history: History;
}

export function createEndpoints(context: AppContext, { gateway, access, history }: StatusParts): Respond {
  const tryMessage = createTryMessage(context, gateway);

  /** Health checks need no login. The reason can name folders, so it is given only with a login. */
  const readiness = async (request: Request): Promise<Response> => {
    const { blocked } = (await gateway.snapshot()).queue;
    if (!blocked) return content("text/plain", "ok\n");
    return refusal(503, access.checkLogin(request) ? "Messages cannot be queued." : blocked);
  };

  const read = async ({ pathname, searchParams }: URL): Promise<Response> => {
    if (pathname === "/metrics") return content(METRICS_TYPE, renderMetrics(await gateway.snapshot()));
    if (pathname === "/api/status") return Response.json(await gateway.snapshot());
    if (pathname === "/api/view") {
      return Response.json(buildView(gateway, await history.sample(), history, Number(searchParams.get("after"))));
    }
    const asset = (await import("./assets.ts")).ASSETS.get(pathname);
    return asset ? content(asset.type, asset.text) : refusal(404, "Try /, /metrics, /healthz or /readyz.");
  };

  const dispatch: Respond = async (request) => {
    const wrongHost = access.checkHost(request);
    if (wrongHost) return wrongHost;
    const url = new URL(request.url);
    const allow = url.pathname === "/api/explain" ? ["POST"] : ["GET", "HEAD"];
    if (!allow.includes(request.method)) return refusal(405, `Use ${allow[0]}.`, { allow: allow.join(", ") });
    if (url.pathname === "/healthz") return content("text/plain", "ok\n");
    if (url.pathname === "/readyz") return readiness(request);
    return access.checkLogin(request) ?? (request.method === "POST" ? tryMessage(request) : read(url));
  };

  return async (request) => {
    const response = await dispatch(request).catch((error: unknown) => {
      context.log.repeated("error", "status", `The status page cannot answer: ${errorText(error)}`);
      return refusal(500, "The request failed. See the gateway's log.");
    });
    for (const [name, value] of Object.entries(HEADERS)) response.headers.set(name, value);
    return response;
  };
}
