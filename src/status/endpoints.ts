import type { AppContext } from "../config/settings.ts";
import type { Gateway } from "../core/gateway/gateway.ts";
import { errorText } from "../core/util/errors.ts";
import type { History } from "./history.ts";
import { METRICS_TYPE, renderMetrics } from "./metrics.ts";
import type { PageAccess } from "./page-access.ts";
import { RejectList } from "./reject-view.ts";
import { content, type Respond, refusal } from "./responses.ts";
import { RouteBuilder } from "./route-builder.ts";
import { readTreeQuery, TopicTree } from "./topic-tree.ts";
import { buildTopicView } from "./topic-view.ts";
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
  const { clock } = context.runtime;
  const { inspector } = gateway;
  const tree = new TopicTree(inspector, clock);
  const rejects = new RejectList(gateway);
  const builder = new RouteBuilder(context, gateway);

  /** Health checks need no login. The reason can name folders, so it is given only with a login. */
  const readiness = async (request: Request): Promise<Response> => {
    const { blocked } = (await gateway.snapshot()).queue;
    if (!blocked) return content("text/plain", "ok\n");
    return refusal(503, access.checkLogin(request) ? "Messages cannot be queued." : blocked);
  };

  /** By path. Each needs the login. */
  const reads: Readonly<Record<string, (query: URLSearchParams) => Promise<Response>>> = {
    "/metrics": async () => content(METRICS_TYPE, renderMetrics(await gateway.snapshot())),
    "/api/status": async () => Response.json(await gateway.snapshot()),
    "/api/view": async (query) =>
      Response.json(buildView(gateway, await history.sample(), history, Number(query.get("after")))),
    "/api/topics": async (query) => Response.json(await tree.view(readTreeQuery(query))),
    "/api/topic": async (query) => {
      inspector.checkSilence();
      const entry = inspector.record.get(query.get("name") ?? "");
      return Response.json(
        entry ? await buildTopicView(inspector, entry, clock.now(), Number(query.get("after"))) : null,
      );
    },
    "/api/rejects": async (query) => Response.json(await rejects.view(query, clock.now())),
    "/api/sample": (query) => builder.sample(query),
  };
  /** These take a body, but change nothing either. */
  const posts: Readonly<Record<string, Respond>> = {
    "/api/explain": (request) => builder.explain(request),
    "/api/suggest": (request) => builder.suggest(request),
  };

  const asset = async (path: string): Promise<Response> => {
    const file = (await import("./assets.ts")).ASSETS.get(path);
    return file ? content(file.type, file.text) : refusal(404, "Try /, /metrics, /healthz or /readyz.");
  };

  const dispatch: Respond = async (request) => {
    const wrongHost = access.checkHost(request);
    if (wrongHost) return wrongHost;
    const { pathname, searchParams } = new URL(request.url);
    const post = posts[pathname];
    const allow = post ? ["POST"] : ["GET", "HEAD"];
    if (!allow.includes(request.method)) return refusal(405, `Use ${allow[0]}.`, { allow: allow.join(", ") });
    if (pathname === "/healthz") return content("text/plain", "ok\n");
    if (pathname === "/readyz") return readiness(request);
    return access.checkLogin(request) ?? post?.(request) ?? reads[pathname]?.(searchParams) ?? asset(pathname);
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
