import type { Crypto } from "../core/ports.ts";

async function derive(password: Uint8Array, salt: Uint8Array, iterations: number): Promise<Uint8Array> {
  const key = await crypto.subtle.importKey("raw", new Uint8Array(password), "PBKDF2", false, ["deriveBits"]);
  const algorithm = { name: "PBKDF2", hash: "SHA-512", salt: new Uint8Array(salt), iterations };
  return new Uint8Array(await crypto.subtle.deriveBits(algorithm, key, 512));
}

export function createCrypto(sha512: Crypto["sha512"]): Crypto {
  let previous: Promise<unknown> = Promise.resolve();
  return {
    random: Math.random,
    randomBytes: (length) => crypto.getRandomValues(new Uint8Array(length)),
    sha512,
    pbkdf2(password, salt, iterations) {
      // Hashes and disk syncs share a thread pool. One hash at a time leaves a thread free for the sync.
      const hash = previous.then(() => derive(password, salt, iterations));
      previous = hash.catch(() => {});
      return hash;
    },
  };
}
