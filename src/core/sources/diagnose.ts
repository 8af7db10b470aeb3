/** What `check --connect` does for a source. It must not disturb the real session, or take its messages. */
import { Buffer } from "node:buffer";
import { PROTOCOL_NAMES, RetainHandling } from "../codec/packets.ts";
import type { Qos } from "../model/message.ts";
import { splitShare } from "../model/topics.ts";
import { connectToBroker, readLogin } from "./connect.ts";
import type { PacketListener } from "./connection.ts";
import type { SourceProblem } from "./contract.ts";
import type { SourceSettings, SourcesContext } from "./options.ts";
import { endedProblem } from "./problems.ts";
import { distinctFilters, SubscriptionRequests } from "./subscriptions.ts";

const ANSWER_TIMEOUT_MS = 10_000;
const NO_QUEUE: PacketListener["queue"] = {
  hasRoom: () => true,
  isBlocked: () => true,
  whenRoom() {},
  afterSync: (run) => run(),
};

export interface SourceDiagnosis {
  /** Undefined if the broker did not accept the connection. */
  readonly protocol: "3.1.1" | "5" | undefined;
  readonly problems: readonly (SourceProblem & { readonly isFatal: boolean })[];
}

/** Logs in under a client id of its own, with no session, and tries each subscription. */
export async function diagnoseSource(context: SourcesContext, source: SourceSettings): Promise<SourceDiagnosis> {
  const { clock, crypto, disk } = context.runtime;
  const result = await connectToBroker(context, {
    source,
    login: await readLogin(disk, source),
    clientId: `mqttiotdbcheck${Buffer.from(crypto.randomBytes(4)).toString("hex")}`,
    isPersistent: false,
    firstVersion: 5,
    fallsBackOnSilence: true,
  });
  if (!("connack" in result)) return { protocol: undefined, problems: [{ ...result, isFatal: true }] };

  const { connection, keepAliveMs } = result;
  const requests = new SubscriptionRequests(result);
  // As a member of a share group, the check would take messages away from the others.
  const filters = distinctFilters([...new Set(source.topics.map((name) => splitShare(name).filter))]);
  const endWhenAnswered = (): void => void (requests.isAnswered && connection.disconnect());
  for (const filter of filters) requests.subscribe(filter, source.qos as Qos, RetainHandling.never);
  const listener: PacketListener = {
    queue: NO_QUEUE,
    publish() {},
    packet: (packet) => void (packet.cmd === "suback" && requests.answered(packet)),
    chunkRead: endWhenAnswered,
  };
  const cancel = clock.after(ANSWER_TIMEOUT_MS, () => connection.abort());
  connection.start(listener, keepAliveMs);
  const end = await connection.ended;
  cancel();

  const problems = filters.flatMap((filter) => {
    const problem = requests.problem(source, filter);
    return problem ? { ...problem, isFatal: requests.stats(filter).state === "refused" } : [];
  });
  if (!requests.isAnswered) {
    problems.push({ ...endedProblem(source, end.by === "gateway" ? { by: "silence" } : end, "after"), isFatal: true });
  }
  return { protocol: PROTOCOL_NAMES[connection.version], problems };
}
