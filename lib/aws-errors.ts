import { LakeError } from "./errors";

// The SDK's version is pinned, so its warning that later versions drop Node 20 does not apply.
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= "true";

const SIGN_IN = "Sign in (aws sso login, AWS_PROFILE or AWS_ACCESS_KEY_ID), then try again.";

const NO_CREDENTIALS = /CredentialsProviderError|TokenProviderError/;
const INVALID_CREDENTIALS = /ExpiredToken|UnrecognizedClient|InvalidClientTokenId|InvalidSignature|InvalidAccessKeyId/;

export const isCredentialsError = ({ name }: Error): boolean =>
  NO_CREDENTIALS.test(name) || INVALID_CREDENTIALS.test(name);

/** Converts an error from the AWS SDK to a one-line LakeError. Any other error is returned unchanged. */
export function awsError(error: unknown): Error {
  if (error instanceof LakeError || !(error instanceof Error)) return error as Error;
  const { name, code = "" } = error as NodeJS.ErrnoException;
  const message = error.message.split("\n")[0] ?? "";
  if (NO_CREDENTIALS.test(name)) return new LakeError(`No AWS credentials were found. ${SIGN_IN}`);
  if (INVALID_CREDENTIALS.test(name)) {
    return new LakeError(`AWS refused the credentials: they are wrong or have expired. ${SIGN_IN}`);
  }
  if (message === "Region is missing")
    return new LakeError("No AWS region is set. Set AWS_REGION, or the environment's region in config.json.");
  if (/^E[A-Z_]+$/.test(code) && "$metadata" in error)
    return new LakeError(`AWS could not be reached (${code}). Check the network and AWS_ENDPOINT_URL.`);
  if (name === "AccessDeniedException" && message.includes("Lake Formation"))
    return new LakeError(
      `Lake Formation refused these credentials (${message}). In config.json, add their role to the environment's lake_formation.operators, or to lake_formation.analysts if it should only query gold. Then deploy.`,
    );
  return "$metadata" in error ? new LakeError(`AWS answered ${name}: ${message}`) : error;
}

export function notDeployed(environment: string, detail: string): LakeError {
  return new LakeError(
    `The environment ${environment} is not deployed: ${detail}. Run: npx cdk deploy --all -c env=${environment}`,
  );
}

export function requireAccount({ name, account }: { name: string; account?: string }, actual?: string): void {
  if (account && actual !== account)
    throw new LakeError(
      `The credentials are for account ${actual}, but ${name} is in ${account}. Sign in to that account.`,
    );
}
