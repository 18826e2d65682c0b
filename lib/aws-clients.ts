/** Provides the credentials and the retry logic that all of the CLI's AWS clients share. */
import { createInterface } from "node:readline";
import { setTimeout } from "node:timers/promises";
import { defaultProvider } from "@aws-sdk/credential-provider-node";
import { isCredentialsError } from "./aws-errors";
import { LakeError } from "./errors";

const RETRY_DELAYS_SECONDS = [0.5, 1, 2, 4, 8, 15, 30, 30, 30];

// The SDK would otherwise log warnings about errors that `withRetries` handles.
const logger = { debug() {}, info() {}, warn() {}, error() {} };

// Without ignoreCache, a new provider would not read ~/.aws again.
const createProvider = () => defaultProvider({ mfaCodeProvider, ignoreCache: true, logger });
let provider = createProvider();
let hasPromptedForMfa = false;

/** `memoized` stops each client from caching a separate copy of the credentials. */
const credentials = Object.assign((...args: Parameters<typeof provider>) => provider(...args), { memoized: true });

export function clientOptions(region?: string) {
  // Without timeouts, a connection that dies while a laptop sleeps would hang forever.
  const requestHandler = { connectionTimeout: 10_000, socketTimeout: 60_000 };
  return { region, credentials, logger, requestHandler, maxAttempts: 6 };
}

/**
 * Runs `work`, and retries it for about two minutes after network or server errors. After a credentials error, it
 * reloads the credentials and retries once.
 */
export async function withRetries<Result>(work: () => Promise<Result>): Promise<Result> {
  const delays = [...RETRY_DELAYS_SECONDS];
  let isRenewed = false;
  for (;;) {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof Error)) throw error;
      if (isCredentialsError(error) && !isRenewed) {
        provider = createProvider();
        isRenewed = true;
      } else if (isTransient(error) && delays.length) await setTimeout((delays.shift() ?? 0) * 1000);
      else throw error;
    }
  }
}

function isTransient({
  name,
  code = "",
  $metadata,
}: NodeJS.ErrnoException & { $metadata?: { httpStatusCode?: number } }) {
  return (
    ($metadata?.httpStatusCode ?? 0) >= 500 ||
    /Throttl|TooManyRequests|Timeout/.test(name) ||
    /^E(CONN\w+|PIPE|TIMEDOUT|NOTFOUND|AI_AGAIN|(HOST|NET)(UNREACH|DOWN)|ADDRNOTAVAIL)$/.test(code)
  );
}

/**
 * Prompts for an MFA code, but only once. By the time the session expires, the task list is using the terminal and the
 * user may have left.
 */
async function mfaCodeProvider(device: string): Promise<string> {
  if (hasPromptedForMfa) throw new LakeError("The MFA session has expired. Run the command again to enter a new code.");
  hasPromptedForMfa = true;
  if (process.stdin.isTTY && process.stderr.isTTY) {
    process.stderr.write(`MFA code for ${device}: `);
    const lines = createInterface({ input: process.stdin, terminal: false });
    const { value = "" } = await lines[Symbol.asyncIterator]().next();
    lines.close();
    if (value.trim()) return value.trim();
  }
  throw new LakeError(
    `The AWS profile needs an MFA code for ${device}. Type it at a terminal, or first run: eval "$(aws configure export-credentials --format env)"; unset AWS_PROFILE`,
  );
}
