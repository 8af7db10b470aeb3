import type { Address } from "../ports.ts";

export function isWildcard(host: string): boolean {
  return host === "0.0.0.0" || host === "::";
}

/** Strict, because a loopback listener is trusted to be unreachable from other machines. */
export function isLoopback(host: string): boolean {
  return /^(127(\.\d+){3}|::1|localhost)$/i.test(host);
}

/** Where this machine reaches a server that listens on `host`. */
export function reachableHost(host: string): string {
  return isWildcard(host) ? "127.0.0.1" : host;
}

export function urlOf({ host, port }: Address): string {
  return host.includes(":") ? `[${host}]:${port}` : `${host}:${port}`;
}
