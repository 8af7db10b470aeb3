import type { Access } from "../access/contract.ts";
import type { Iotdb } from "../iotdb/contract.ts";
import type { Mapper } from "../mapping/contract.ts";
import { type Queue, SegmentReadError } from "../storage/queue/contract.ts";
import type { Rejects } from "../storage/rejects/contract.ts";
import type { NoticeCounts } from "../topics/notice-counts.ts";
import { backoff } from "../util/backoff.ts";
import { errorCode, errorText } from "../util/errors.ts";
import type { Checkpoints } from "./checkpoints.ts";
import type { ForwardContext } from "./options.ts";
import type { Progress } from "./progress.ts";
import type { Sender } from "./sender.ts";
import type { LocalFault } from "./stats.ts";

const FIRST_RETRY_MS = 200;
const MAX_RETRY_MS = 30_000;
/** After this many failures in a row, the other jobs no longer wait for the one that fails. */
const LASTING_FAILURES = 3;

export const NOW = Number.NEGATIVE_INFINITY;
export const NEVER = Number.POSITIVE_INFINITY;

/** What the forwarder reads from, passes messages through, and writes to. */
export interface Stages {
  readonly notices: NoticeCounts;
  readonly queue: Queue;
  readonly progress: Progress;
  readonly checkpoints: Checkpoints;
  readonly mapper: Mapper;
  readonly access: Access;
  readonly iotdb: Iotdb;
  readonly rejects: Rejects;
}

/** One kind of work for a session. A job outlives the session, so a new connection goes on where the last ended. */
export interface ForwardJob {
  readonly faults: LocalFaults;
  /** When it has work next, on the monotonic clock. */
  dueAt(): number;
  /** Sends about one batch. It changes the progress only when all that can fail has succeeded. */
  step(sender: Sender): Promise<void>;
}

/** A job's run of failures that are not IoTDB's, and when to try again. */
export class LocalFaults {
  latest: LocalFault | undefined;
  retryAt = NOW;
  readonly #context: ForwardContext;
  #failures = 0;

  constructor(context: ForwardContext) {
    this.#context = context;
  }

  /** The job has only just begun to fail. The other jobs wait for it, which keeps the messages in order. */
  get isBrief(): boolean {
    return this.#failures > 0 && !this.isLasting;
  }

  get isLasting(): boolean {
    return this.#failures >= LASTING_FAILURES;
  }

  failed(error: unknown): void {
    const { runtime, settings, log } = this.#context;
    this.retryAt = runtime.clock.monotonic() + backoff(++this.#failures, FIRST_RETRY_MS, MAX_RETRY_MS, runtime.crypto);
    const outcome = "The messages concerned are kept, and are tried again";
    if (isDiskError(error)) {
      const reason = `the disk of ${settings.gateway_data_dir} fails: ${errorText(error)}. ${outcome}. Check the card, its free space, and the owner of the files`;
      this.latest = { kind: "disk", reason };
      log.repeated("error", "forward disk", `Some messages cannot be forwarded, because ${reason}`);
    } else {
      const reason = `mqtt-iotdb has an internal error: ${errorText(error)}. ${outcome}. Please report it, with the log`;
      this.latest = { kind: "internal", reason };
      const stack = error instanceof Error ? `\n${error.stack}` : "";
      log.repeated("error", "forward internal", `Some messages cannot be forwarded, because ${reason}${stack}`);
    }
  }

  /** `isOver` is false if other work of the job has failed, and has not been tried again yet. */
  succeeded(isOver = true): void {
    this.#failures = 0;
    this.retryAt = NOW;
    if (isOver) this.latest = undefined;
  }
}

/** The system's codes are single words such as EIO. Those of the runtime, such as ERR_OUT_OF_RANGE, mean a bug. */
export function isDiskError(error: unknown): boolean {
  return error instanceof SegmentReadError || /^E[A-Z]+$/.test(errorCode(error) ?? "");
}
