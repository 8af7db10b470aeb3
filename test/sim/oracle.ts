/**
 * Judges a finished run by what the devices sent and heard, and what IoTDB and the rejects hold. It shares no code with
 * the gateway. Returns a sentence for each broken promise.
 */
export function judge({ devices, iotdb, rejects, counts, mayDrop }) {
  const messages = devices.flatMap((device) => device.messages);
  const byReading = new Map(messages.map((message) => [`${message.series}=${message.value}`, message]));
  const byPayload = new Map(messages.map((message) => [`${message.series} ${message.payload}`, message]));
  const copies = new Map(messages.map((message) => [message, 0]));
  const verdicts = [];

  for (const series of iotdb.series.keys()) {
    for (const [time, value] of iotdb.points(series)) {
      const message = byReading.get(`${series}=${value}`);
      if (message && (message.time ?? time) === time) copies.set(message, copies.get(message) + 1);
      else verdicts.push(`invented: ${series}=${value} at ${time}`);
    }
  }
  for (const { topic, payloadBase64, reason } of rejects) {
    const message = byPayload.get(`${topic} ${Buffer.from(payloadBase64, "base64")}`);
    if (message && (message.kind === "garbage" ? reason : reason.includes("no region")))
      copies.set(message, copies.get(message) + 1);
    else verdicts.push(`${message ? "wrongly rejected" : "invented a reject"}: ${topic}: ${reason}`);
  }

  const name = ({ series, value, qos }) => `${series}=${value} (QoS ${qos})`;
  for (const [message, count] of copies) {
    const allowed = Math.min(message.sends, message.qos === 2 ? 1 : Number.POSITIVE_INFINITY);
    if (count > allowed) verdicts.push(`doubled: ${name(message)} is there ${count} times`);
  }
  const lost = messages.filter((message) => message.acknowledged && copies.get(message) === 0);
  if (lost.length > (mayDrop ? counts.dropped : 0)) verdicts.push(`lost: ${lost.map(name).join(", ")}`);

  const { received, ...outcomes } = counts;
  const sum = Object.values(outcomes).reduce((a, b) => a + b);
  if (sum !== received || Object.values(outcomes).some((count) => count < 0)) {
    verdicts.push(`miscounted: ${JSON.stringify(counts)}`);
  }
  return verdicts;
}
