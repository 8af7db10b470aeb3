/** Waits until pending promises and `clock.soon` callbacks have run. */
export async function settle() {
  for (let round = 0; round < 4; round++) await new Promise(setImmediate);
}

/** A Clock that moves only when the test says so. */
export function manualClock(start = Date.UTC(2026, 0, 1)) {
  const timers = new Set();
  let elapsed = 0;
  return {
    timers,
    now: () => start + elapsed,
    monotonic: () => elapsed,
    soon: setImmediate,
    after(milliseconds, run) {
      const timer = { due: elapsed + milliseconds, run };
      timers.add(timer);
      return () => void timers.delete(timer);
    },
    /** Moves the time forward in one step, and runs the timers that are then due. */
    advance(milliseconds) {
      elapsed += milliseconds;
      for (const timer of [...timers]) if (timer.due <= elapsed && timers.delete(timer)) timer.run();
    },
    /** Moves the time forward from timer to timer, and waits for the promises that each one starts. */
    async pass(milliseconds) {
      const until = elapsed + milliseconds;
      for (;;) {
        await settle();
        const [next] = [...timers].filter(({ due }) => due <= until).sort((a, b) => a.due - b.due);
        elapsed = next?.due ?? until;
        if (!next) return;
        timers.delete(next);
        next.run();
      }
    },
  };
}
