import { Buffer } from "node:buffer";
import type { AppContext, Settings } from "../config/settings.ts";
import type { Operations } from "../core/gateway/operations.ts";

/** Commands reach a running gateway over loopback: one line of JSON each way, on a connection of its own. */
export const CONTROL_HOST = "127.0.0.1";

/** What a running gateway leaves in its data folder. Only the folder's owner can read the token, so it serves as the login. */
export interface ControlFile {
  readonly port: number;
  readonly token: string;
}

/** Each route's options, as plain JSON. */
export type RouteValues = readonly {
  readonly name: string;
  readonly options: readonly (readonly [string, string])[];
}[];

export function routeValues({ routes }: Pick<Settings, "routes">): RouteValues {
  return routes.map(({ name, options }) => ({
    name,
    options: [...options].map(([option, { value }]) => [option, value]),
  }));
}

/** What a command can ask of a running gateway. */
export interface GatewayControl extends Operations {
  /** Does what SIGHUP does, but also says whether that worked. Returns the routes that are then in use. */
  reloadSettings(): Promise<RouteValues>;
}

/** Each takes one argument or none. The type makes sure that no operation is missing here. */
const OFFERED: Readonly<Record<keyof GatewayControl, true>> = {
  snapshot: true,
  listRejects: true,
  latestRejects: true,
  replayRejects: true,
  dropRejects: true,
  listTopics: true,
  latestMessages: true,
  forgetTopics: true,
  watch: true,
  endWatch: true,
  seriesTypes: true,
  existingDevices: true,
  sparkplugBirths: true,
  reloadSettings: true,
};
export const OPERATIONS = Object.keys(OFFERED) as readonly (keyof GatewayControl)[];

export interface ControlRequest {
  readonly token: string;
  readonly operation: keyof GatewayControl;
  readonly argument: unknown;
}

export type ControlReply = { readonly result: unknown } | { readonly error: string };

export function controlPath({ settings }: AppContext): string {
  return `${settings.gateway_data_dir}/control.json`;
}

export function encodeLine(value: ControlFile | ControlRequest | ControlReply): Uint8Array {
  return Buffer.from(`${JSON.stringify(value)}\n`);
}

/** Gathers a stream's first line. */
export class LineReader {
  readonly #chunks: Uint8Array[] = [];
  bytes = 0;

  /** Returns the line with the chunk that completes it. */
  push(chunk: Uint8Array): string | undefined {
    this.#chunks.push(chunk);
    this.bytes += chunk.length;
    return chunk.includes(0x0a) ? Buffer.concat(this.#chunks).toString() : undefined;
  }
}
