import type { Access } from "../access/contract.ts";
import type { Iotdb } from "../iotdb/contract.ts";
import type { Mapper } from "../mapping/contract.ts";
import type { Queue } from "../storage/queue/contract.ts";
import type { Rejects } from "../storage/rejects/contract.ts";
import type { Checkpoints } from "./checkpoints.ts";
import type { Progress } from "./progress.ts";

/** What the forwarder pulls from, passes through, and writes to. */
export interface Stages {
  readonly queue: Queue;
  readonly progress: Progress;
  readonly checkpoints: Checkpoints;
  readonly mapper: Mapper;
  readonly access: Access;
  readonly iotdb: Iotdb;
  readonly rejects: Rejects;
}
