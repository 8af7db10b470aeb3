import type { AppContext } from "../config/settings.ts";
import type { Gateway } from "../core/gateway/gateway.ts";
import { errorText } from "../core/util/errors.ts";
import type { Guard } from "./guard.ts";
import type { History } from "./history.ts";
import { METRICS_TYPE, renderMetrics } from "./metrics.ts";
import { content, refusal } from "./responses.ts";
import { createTrial } from "./trial.ts";
import { buildView } from "./view.ts";

export type Respond = (request: Request) => Promise<Response>;

/** The page shows what devices sent. Should markup ever slip through, it could neither run nor call out. */
const HEADERS = {
  "content-security-policy":
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  "x-content-type-options": "nosniff",
  "cache-control": "no-store",
};

export interface StatusParts {
  readonly gateway: Gateway;
  readonly guard: Guard;
  readonly history: History;
}

export function createRoutes(context: AppContext, { gateway, guard, history }: StatusParts): Respond {
  const trial = createTrial(context, gateway);

  /** Probes need no login. The reason names folders, so only those who may see the page get it. */
  const readiness = async (request: Request): Promise<Response> => {
    const { blocked } = (await gateway.snapshot()).queue;
    if (!blocked) return content("text/plain", "ok\n");
    return refusal(503, guard.checkLogin(request) ? "Messages cannot be queued." : blocked);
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

  const route: Respond = async (request) => {
    const wrongHost = guard.checkHost(request);
    if (wrongHost) return wrongHost;
    const url = new URL(request.url);
    const allow = url.pathname === "/api/explain" ? ["POST"] : ["GET", "HEAD"];
    if (!allow.includes(request.method)) return refusal(405, `Use ${allow[0]}.`, { allow: allow.join(", ") });
    if (url.pathname === "/healthz") return content("text/plain", "ok\n");
    if (url.pathname === "/readyz") return readiness(request);
    return guard.checkLogin(request) ?? (request.method === "POST" ? trial(request) : read(url));
  };

  return async (request) => {
    const response = await route(request).catch((error: unknown) => {
      context.log.repeated("error", "status", `The status page cannot answer: ${errorText(error)}`);
      return refusal(500, "The request failed. See the gateway's log.");
    });
    for (const [name, value] of Object.entries(HEADERS)) response.headers.set(name, value);
    return response;
  };
}
