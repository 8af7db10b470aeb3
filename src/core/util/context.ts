import type { Runtime } from "../ports.ts";
import type { Logger } from "./log/logger.ts";

/** What a stage is built from. `Options` names the settings that it reads. */
export interface Context<Options> {
  readonly runtime: Runtime;
  readonly settings: Options;
  readonly log: Logger;
}
