/** The `code` of a system error, such as "ENOSPC". */
export function errorCode(error: unknown): string | undefined {
  return error instanceof Error && "code" in error && typeof error.code === "string" ? error.code : undefined;
}

export function errorText(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** Why a connection could not be made, by error code. Bun's own message is only "Failed to connect". */
export const UNREACHABLE: Readonly<Record<string, string>> = {
  ECONNREFUSED: "connection refused",
  ETIMEDOUT: "no answer",
  EHOSTUNREACH: "no route to the host",
  ENETUNREACH: "no network",
  ENOTFOUND: "no such host",
  EAI_AGAIN: "the name cannot be looked up",
};

/** A failure that the user can act on. Commands print its message, with no stack, and exit 1. */
export class OperatorError extends Error {
  override name = "OperatorError";
}

/** Settings that cannot be used. Each problem says where, what and the remedy. Commands exit 78. */
export class SettingsError extends Error {
  override name = "SettingsError";
  readonly problems: readonly string[];

  constructor(...problems: string[]) {
    super(problems.join("\n"));
    this.problems = problems;
  }
}

/** Runs every step, also after one has thrown a SettingsError, and returns the problems of all. */
export async function gatherProblems(steps: readonly (() => unknown)[]): Promise<string[]> {
  const problems: string[] = [];
  for (const step of steps) {
    try {
      await step();
    } catch (error) {
      if (!(error instanceof SettingsError)) throw error;
      problems.push(...error.problems);
    }
  }
  return problems;
}
