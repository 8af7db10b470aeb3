/** Mosquitto's two forms of hash: `$7$iterations$salt$digest` (PBKDF2) and `$6$salt$digest` (one SHA-512). */
import { Buffer } from "node:buffer";
import type { Crypto } from "../../ports.ts";

/** Enough to slow down password guessing. A small board can still check hundreds of accounts a minute. */
export const ITERATIONS = 20_000;
/** The only length that Mosquitto 2.0 reads. */
const SALT_BYTES = 12;
const FORM = /^\$(?:6|7\$([1-9]\d{0,6}))\$([A-Za-z\d+/]{2,}={0,2})\$([A-Za-z\d+/]{86}==)$/;

export interface PasswordHash {
  readonly text: string;
  /** Zero for the `$6$` form. */
  readonly iterations: number;
  readonly salt: string;
  readonly digest: string;
}

export function parseHash(text: string): PasswordHash | undefined {
  const [, iterations = "0", salt, digest] = FORM.exec(text) ?? [];
  return salt && digest ? { text, iterations: Number(iterations), salt, digest } : undefined;
}

export async function makeHash(crypto: Crypto, password: Uint8Array): Promise<PasswordHash> {
  const salt = base64(crypto.randomBytes(SALT_BYTES));
  const digest = await digestOf(crypto, password, { iterations: ITERATIONS, salt });
  return { text: `$7$${ITERATIONS}$${salt}$${digest}`, iterations: ITERATIONS, salt, digest };
}

export async function digestOf(
  crypto: Crypto,
  password: Uint8Array,
  { iterations, salt }: Pick<PasswordHash, "iterations" | "salt">,
): Promise<string> {
  const saltBytes = Buffer.from(salt, "base64");
  if (iterations === 0) return base64(crypto.sha512(Buffer.concat([password, saltBytes])));
  return base64(await crypto.pbkdf2(password, saltBytes, iterations));
}

export function base64(bytes: Uint8Array): string {
  return Buffer.from(bytes).toString("base64");
}
