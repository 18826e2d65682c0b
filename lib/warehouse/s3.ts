import { GetBucketTaggingCommand, HeadBucketCommand, paginateListObjectsV2, S3Client } from "@aws-sdk/client-s3";
import { clientOptions } from "../aws-clients";
import { awsError } from "../aws-errors";
import { inEnvironment } from "../config/environment";
import { DEPLOYED_TAG, sharedNames } from "../config/names";
import type { Project } from "../config/project";
import { LakeError, UsageError } from "../errors";

const endpointUrl = () => process.env.AWS_ENDPOINT_URL_S3 || process.env.AWS_ENDPOINT_URL;

/** S3-compatible stores seldom support a host name for each bucket, or the newest checksums. */
export function s3Options() {
  return endpointUrl() ? ({ forcePathStyle: true, requestChecksumCalculation: "WHEN_REQUIRED" } as const) : {};
}

/** The settings that a local process needs to access a bucket. */
export interface S3Access {
  region: string;
  endpoint?: string;
  /** The credentials that the SDK resolved, as environment variables that Java and DuckDB can read. */
  variables: NodeJS.ProcessEnv;
}

export async function connectToBucket(project: Project, warehouse: string, forWriting: boolean): Promise<S3Access> {
  const Bucket = warehouse.split("/")[2] ?? "";
  const owningEnvironment = Object.keys(project.config.environments).find((name) => {
    const { etl_resource_prefix, account = Bucket.slice(-12) } = inEnvironment(project, name).environment;
    return /^\d{12}$/.test(account) && Bucket === sharedNames(etl_resource_prefix, account).bucket;
  });
  if (forWriting) rejectDeployedBucket(Bucket, owningEnvironment);
  try {
    const configured = await new S3Client().config.region().catch(() => "us-east-1");
    const client = new S3Client({ ...clientOptions(configured), ...s3Options(), followRegionRedirects: true });
    const { BucketRegion: region = configured } = await client.send(new HeadBucketCommand({ Bucket }));
    if (forWriting) {
      // A bucket without tags answers with an error, and so does a store that has no tagging.
      const tags = await client.send(new GetBucketTaggingCommand({ Bucket })).catch(() => undefined);
      rejectDeployedBucket(Bucket, tags?.TagSet?.find(({ Key }) => Key === DEPLOYED_TAG)?.Value);
    }
    const { accessKeyId, secretAccessKey, sessionToken } = await client.config.credentials();
    return {
      region,
      endpoint: endpointUrl(),
      variables: {
        AWS_ACCESS_KEY_ID: accessKeyId,
        AWS_SECRET_ACCESS_KEY: secretAccessKey,
        AWS_SESSION_TOKEN: sessionToken,
      },
    };
  } catch (error) {
    const status = (error as { $metadata?: { httpStatusCode?: number } }).$metadata?.httpStatusCode;
    if (status === 404) throw new LakeError(`There is no bucket ${Bucket}. Create it, or give another --warehouse.`);
    if (status === 403)
      throw new LakeError(`These AWS credentials may not list the bucket ${Bucket}. Sign in with other credentials.`);
    throw awsError(error);
  }
}

/** Returns the names of the folders directly under an s3:// URL that ends in a slash. */
export async function listS3Subfolders({ region }: S3Access, url: string): Promise<string[]> {
  const [, , Bucket, ...path] = url.split("/");
  const Prefix = path.join("/");
  const client = new S3Client({ ...clientOptions(region), ...s3Options() });
  const names: string[] = [];
  try {
    for await (const { CommonPrefixes = [] } of paginateListObjectsV2({ client }, { Bucket, Prefix, Delimiter: "/" }))
      names.push(...CommonPrefixes.map((folder) => folder.Prefix?.slice(Prefix.length, -1) ?? ""));
  } catch (error) {
    throw awsError(error);
  }
  return names;
}

/** Rejects local writes to a deployed bucket, because two Spark drivers on S3 can overwrite each other's commits. */
function rejectDeployedBucket(bucket: string, environment?: string): void {
  if (environment)
    throw new UsageError(
      `${bucket} belongs to the deployed environment ${environment}, whose tables only Glue may write. Use --env ${environment}.`,
    );
}
