import { expect } from "bun:test";
import { PayloadError } from "../../../../src/core/model/problem.ts";
import { mapped, route } from "../../../support/mapping.ts";

/** What a payload on the topic `d` becomes under a route with these options, with short names for the series. */
export async function read(payload, options) {
  const { points, reasons, causes } = await mapped("d", payload, route("r", { topic: "d", ...options }));
  return { points: points.map((point) => point.replace("root.mqtt.d.", "")), reasons, causes };
}

export const stored = (...points) => ({ points, reasons: [] });
export const rejected = (reason, ...points) => ({ points, reasons: [expect.stringContaining(reason)] });
export const hex = (digits) => Buffer.from(digits.replaceAll(" ", ""), "hex");

/** A document as plain objects, lists and scalars. */
export function plain(node) {
  if (node instanceof Map) return Object.fromEntries([...node].map(([key, value]) => [key, plain(value)]));
  return Array.isArray(node) ? node.map(plain) : node;
}

/** Bad input may only ever cause a PayloadError. */
export function survives(decode) {
  try {
    decode();
  } catch (error) {
    if (!(error instanceof PayloadError)) throw error;
  }
}
