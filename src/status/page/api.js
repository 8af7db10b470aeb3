// @ts-check
/** How the page asks the gateway. */

const REFRESH_MS = 2000;
const TIMEOUT_MS = 8000;

/**
 * Below the page's own address, without any login in it, which `fetch` would refuse.
 * @param {string} path
 */
export function addressOf(path) {
  return new URL(path, location.origin + location.pathname);
}

/**
 * Undefined if the gateway does not answer.
 * @param {string} path
 * @param {Record<string, string> | URLSearchParams} query
 * @returns {Promise<unknown>}
 */
export async function ask(path, query) {
  try {
    const address = addressOf(`api/${path}?${new URLSearchParams(query)}`);
    const response = await fetch(address, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    return response.ok ? await response.json() : undefined;
  } catch {
    return undefined;
  }
}

/**
 * Returns a function that runs `update`, but never twice at once. A call during a run causes one more run after it.
 * @param {() => Promise<void>} update
 */
export function oneAtATime(update) {
  /** @type {Promise<void> | undefined} */
  let running;
  let isWanted = false;
  const run = async () => {
    try {
      while (isWanted) {
        isWanted = false;
        await update();
      }
    } finally {
      running = undefined;
    }
  };
  return () => {
    isWanted = true;
    running ??= run();
    return running;
  };
}

/**
 * Runs `update` now and every two seconds. A hidden tab does not, so that it costs the gateway and its link nothing.
 * @param {() => Promise<void>} update
 */
export function keepUpdating(update) {
  const again = () => keepUpdating(update);
  if (document.hidden) document.addEventListener("visibilitychange", again, { once: true });
  else void update().finally(() => setTimeout(again, REFRESH_MS));
}
