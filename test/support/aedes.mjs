/** Runs Aedes, an MQTT 3.1.1 broker that keeps its sessions in memory: `node aedes.mjs <port>`. */
import { createServer } from "node:net";
import { Aedes } from "aedes";

const broker = await Aedes.createBroker({
  authorizeSubscribe: (_client, subscription, answer) =>
    answer(null, subscription.topic.startsWith("forbidden/") ? null : subscription),
});
createServer({ noDelay: true }, broker.handle).listen(Number(process.argv[2]), "127.0.0.1");
