/** An error that the user can fix. The CLI prints the message without a stack trace, and exits with code 1. */
export class LakeError extends Error {
  readonly exitCode: number = 1;
}

/** An error in the command line or the config, found before anything was started. */
export class UsageError extends LakeError {
  override readonly exitCode = 2;
}

export function reportFailure(error: unknown): void {
  if (error instanceof LakeError) {
    console.error(error.message);
    process.exitCode = error.exitCode;
  } else {
    console.error(process.env.LAKE_DEBUG ? error : `${error} (set LAKE_DEBUG=1 for details)`);
    process.exitCode = 1;
  }
}
