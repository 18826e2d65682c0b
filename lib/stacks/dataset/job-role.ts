import { Role, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import type { ILogGroup } from "aws-cdk-lib/aws-logs";
import type { Asset } from "aws-cdk-lib/aws-s3-assets";
import type { Dataset } from "../../config/dataset";
import { incomingPath, seriesPath, uploadsPath } from "../../config/names";
import type { JobSpec } from "../../config/spec/job-types";
import { LakeFormationGrants } from "../lake-formation";
import { acknowledgeFinding, allow, type LakeStack } from "../lake-stack";

export interface JobRoleProps {
  assets: Asset[];
  logGroups: ILogGroup[];
}

/**
 * Returns patterns for the names of the driver's log streams. An executor's stream is named with the run id followed by
 * the executor id.
 *
 * Glue restarts a streaming job each week as `<id>_restart_<n>`. `_restart_???` is omitted, because it would also match
 * an executor's stream such as `_restart_1-1`.
 */
function driverStreams({ source }: JobSpec): string[] {
  const id = `jr_${"?".repeat(64)}`;
  const restarts = source?.kafka ? ["_restart_?", "_restart_??", "_restart_*-driver"] : [];
  return ["", "-driver", ...restarts].map((suffix) => id + suffix);
}

/**
 * With more inputs than this, one wildcard covers all series folders. A role can have at most ten managed policies, and
 * they must also hold the statements for the inputs' table folders.
 */
const MAX_LISTED_SERIES = 60;

/** Returns patterns for a folder's contents and for its bare name, which Hadoop checks before it lists the folder. */
const folderKeys = (folder: string) => [folder, `${folder}/*`];

/**
 * Returns the keys of the empty marker objects for a folder and its parents: `x_$folder$` in EMRFS, and `x/` in S3A.
 */
function folderMarkers(folder: string): string[] {
  const parts = folder.split("/");
  return parts
    .map((_, index) => parts.slice(0, index + 1).join("/"))
    .flatMap((path) => [`${path}_$folder$`, ...(path === folder ? [] : [`${path}/`]), path]);
}

/**
 * The role of a Glue job. In the bucket, the role can only read the dataset's inputs and write the dataset's own paths.
 */
export class JobRole extends Role {
  constructor(stack: LakeStack, dataset: Dataset, spec: JobSpec, { assets, logGroups }: JobRoleProps) {
    super(stack, "Role", {
      assumedBy: new ServicePrincipal("glue.amazonaws.com"),
      description: `The Glue job of ${spec.id}`,
    });
    const keyArns = (list: string[]) => [...new Set(list)].map((key) => stack.bucketArn(key));
    const { source, tables } = spec;
    const writableFolders = [
      spec.id,
      spec.results_path,
      spec.series_path,
      ...(source ? [source.raw_path] : []),
      ...(tables.some(({ quarantine }) => quarantine) ? [`quarantine/${spec.id}`] : []),
    ];
    const readableFolders = [
      ...dataset.sources.map(({ id }) => id),
      ...(source ? [uploadsPath(dataset.name)] : []),
      ...(source?.incoming ? [incomingPath(dataset.name)] : []),
    ];

    // ListBucket has no prefix condition, because S3 returns 403 instead of 404 for a missing key if the caller may not
    // list the bucket.
    allow(this, ["s3:ListBucket", "s3:GetBucketLocation"], [stack.bucketArn()]);
    allow(
      this,
      ["s3:GetObject", "s3:PutObject", "s3:DeleteObject", "s3:AbortMultipartUpload", "s3:ListMultipartUploadParts"],
      keyArns(writableFolders.flatMap((folder) => [...folderKeys(folder), ...folderMarkers(folder)])),
    );
    // Before Delta creates a table with properties or a description, it checks whether a parent folder is a Delta
    // table.
    if (dataset.layer === "gold" || spec.description)
      allow(
        this,
        ["s3:GetObject"],
        keyArns(["", `${dataset.layer}/`].flatMap((parent) => [`${parent}_delta_log`, `${parent}_delta_log_$folder$`])),
      );
    // Each input has its own statement, so that CDK can move statements to another policy when the first is full.
    for (const folder of readableFolders)
      allow(this, ["s3:GetObject"], keyArns([...folderKeys(folder), `${folder}_$folder$`]));
    const series = dataset.sources.map(({ id }) => `${seriesPath(id)}/*`);
    for (const key of series.length > MAX_LISTED_SERIES ? [seriesPath("*")] : series)
      allow(this, ["s3:GetObject"], keyArns([key]));
    allow(
      this,
      ["s3:GetObject"],
      assets.map(({ bucket, s3ObjectKey }) => bucket.arnForObjects(s3ObjectKey)),
    );
    for (const group of logGroups) {
      const driverStreamArns = driverStreams(spec).map((name) =>
        stack.arn("logs", `log-group:${group.logGroupName}:log-stream:${name}`),
      );
      allow(this, ["logs:CreateLogGroup", "logs:CreateLogStream"], [group.logGroupArn]);
      // With PII columns, only the driver may write logs. An executor that joins late logs the values that its tasks
      // fail on (shared/runtime/actions/log_redaction.py).
      allow(this, ["logs:PutLogEvents"], spec.pii_columns.length ? driverStreamArns : [group.logGroupArn]);
    }

    // The job also updates the tables that a crawler owns, to tag PII columns and correct the location.
    const catalogTables = tables.flatMap(({ name, quarantine }) => (quarantine ? [name, quarantine.name] : [name]));
    allow(this, ["glue:GetTable", "glue:UpdateTable"], stack.catalogArns(spec.database, catalogTables));
    LakeFormationGrants.of(stack)?.grantCatalogUpdate(this, [spec.database]);

    for (const secret of Object.keys(source?.secrets ?? {})) allowSecret(stack, this, secret);
    const kafka = dataset.config.kafka;
    const sourceUrl = source?.incoming ? source.url.replace(/\/*$/, "/") : source?.url;
    for (const url of [sourceUrl ?? "", ...(kafka?.extra_jars ?? [])]) allowS3Url(stack, this, url);
    if (kafka?.msk_iam) allowTopic(this, kafka.msk_iam.cluster_arn, kafka.topic, source?.kafka?.group_prefix);
    stack.allowKey(this, "write");
    // PutMetricData does not support resource-level permissions.
    allow(this, ["cloudwatch:PutMetricData"], ["*"], { StringEquals: { "cloudwatch:namespace": stack.names.metrics } });
    acknowledgeFinding(
      stack,
      "IAM5",
      "Each wildcard covers the files in one of the dataset's folders or inputs, one of its secrets, or an action that does not support resource-level permissions.",
    );
  }
}

function allowSecret(stack: LakeStack, role: Role, name: string): void {
  const arnWithoutSuffix = stack.arn("secretsmanager", `secret:${name}`);
  // Secrets Manager appends six random characters to a secret's ARN.
  const arnWithSuffix = `${arnWithoutSuffix}-??????`;
  // AWS does not document which ARN it checks for a secret that does not exist, and "access denied" would fail the job.
  allow(role, ["secretsmanager:GetSecretValue"], [arnWithSuffix, arnWithoutSuffix]);
  // The secret may be encrypted with any customer managed key.
  allow(role, ["kms:Decrypt"], [stack.arn("kms", "key/*")], {
    StringEquals: { "kms:ViaService": `secretsmanager.${stack.region}.amazonaws.com` },
    StringLike: { "kms:EncryptionContext:SecretARN": arnWithSuffix },
  });
}

/** Allows reading an S3 object, or every object under a URL that ends in a slash. Other kinds of URL are ignored. */
function allowS3Url(stack: LakeStack, role: Role, url: string): void {
  const [, bucket, key = ""] = /^s3:\/\/([^/]+)\/?(.*)$/s.exec(url) ?? [];
  if (!bucket) return;
  const isFolder = key === "" || key.endsWith("/");
  // In a policy, these three characters are literal only when written this way.
  const literal = key.replace(/[*?$]/g, (character) => `\${${character}}`);
  allow(role, ["s3:GetObject"], [`arn:${stack.partition}:s3:::${bucket}/${literal}${isFolder ? "*" : ""}`]);
  if (isFolder) allow(role, ["s3:ListBucket"], [`arn:${stack.partition}:s3:::${bucket}`]);
}

function allowTopic(role: Role, cluster: string, topic: string, groupPrefix = ""): void {
  const inCluster = (kind: string, name: string) => [`${cluster.replace(":cluster/", `:${kind}/`)}/${name}`];
  allow(role, ["kafka-cluster:Connect"], [cluster]);
  allow(role, ["kafka-cluster:DescribeTopic", "kafka-cluster:ReadData"], inCluster("topic", topic));
  allow(role, ["kafka-cluster:DescribeGroup", "kafka-cluster:AlterGroup"], inCluster("group", `${groupPrefix}-*`));
}
