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
 * The names of the driver's log streams. An executor's stream has the run's id followed by that executor's.
 * Glue restarts a streaming job each week as `<id>_restart_<n>`. `_restart_???` is left out, because it would
 * also match an executor's stream, `_restart_1-1`.
 */
function driverStreams({ source }: JobSpec): string[] {
  const id = `jr_${"?".repeat(64)}`;
  const restarts = source?.kafka ? ["_restart_?", "_restart_??", "_restart_*-driver"] : [];
  return ["", "-driver", ...restarts].map((suffix) => id + suffix);
}

/** A role has at most ten policies, and the inputs' own folders must fit too. */
const MAX_LISTED_SERIES = 60;

/** A folder's keys, and its bare name, which Hadoop asks about before it looks inside. */
const folderKeys = (folder: string) => [folder, `${folder}/*`];

/** The empty objects that stand for a folder and those above it: `x_$folder$` under EMRFS, and `x/` under S3A. */
function folderMarkers(folder: string): string[] {
  const parts = folder.split("/");
  return parts
    .map((_, index) => parts.slice(0, index + 1).join("/"))
    .flatMap((path) => [`${path}_$folder$`, ...(path === folder ? [] : [`${path}/`]), path]);
}

/** Reads the dataset's inputs and writes its own paths, and nothing else in the bucket. */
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

    // Without a condition: S3 answers 403, not 404, for a missing key to a caller who may not list.
    allow(this, ["s3:ListBucket", "s3:GetBucketLocation"], [stack.bucketArn()]);
    allow(
      this,
      ["s3:GetObject", "s3:PutObject", "s3:DeleteObject", "s3:AbortMultipartUpload", "s3:ListMultipartUploadParts"],
      keyArns(writableFolders.flatMap((folder) => [...folderKeys(folder), ...folderMarkers(folder)])),
    );
    // Before it creates a table with properties or a description, Delta asks whether a folder above it is one.
    if (dataset.layer === "gold" || spec.description)
      allow(
        this,
        ["s3:GetObject"],
        keyArns(["", `${dataset.layer}/`].flatMap((parent) => [`${parent}_delta_log`, `${parent}_delta_log_$folder$`])),
      );
    // A statement for each input, so that CDK can move some to a second policy when they outgrow the first.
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
      // An executor that joins late logs the values that its tasks fail on (shared/runtime/actions/log_redaction.py).
      allow(this, ["logs:PutLogEvents"], spec.pii_columns.length ? driverStreamArns : [group.logGroupArn]);
    }

    // In a crawler's table too, a job marks personal data and mends the location.
    const catalogTables = tables.flatMap(({ name, quarantine }) => (quarantine ? [name, quarantine.name] : [name]));
    allow(this, ["glue:GetTable", "glue:UpdateTable"], stack.catalogArns(spec.database, catalogTables));
    LakeFormationGrants.of(stack)?.grantCatalogUpdate(this, [spec.database]);

    for (const secret of Object.keys(source?.secrets ?? {})) allowSecret(stack, this, secret);
    const kafka = dataset.config.kafka;
    const folder = source?.incoming ? source.url.replace(/\/*$/, "/") : source?.url;
    for (const url of [folder ?? "", ...(kafka?.extra_jars ?? [])]) allowS3Url(stack, this, url);
    if (kafka?.msk_iam) allowTopic(this, kafka.msk_iam.cluster_arn, kafka.topic, source?.kafka?.group_prefix);
    stack.allowKey(this, "write");
    // CloudWatch takes no resource here.
    allow(this, ["cloudwatch:PutMetricData"], ["*"], { StringEquals: { "cloudwatch:namespace": stack.names.metrics } });
    acknowledgeFinding(
      stack,
      "IAM5",
      "Each wildcard covers the files of one of the dataset's own folders or inputs, a secret of its own, or a call that takes no resource.",
    );
  }
}

function allowSecret(stack: LakeStack, role: Role, name: string): void {
  const arnWithoutSuffix = stack.arn("secretsmanager", `secret:${name}`);
  // Secrets Manager ends a secret's ARN with six random characters.
  const arnWithSuffix = `${arnWithoutSuffix}-??????`;
  // AWS does not say which of the two it checks for a secret that does not exist, and "denied" would fail the job.
  allow(role, ["secretsmanager:GetSecretValue"], [arnWithSuffix, arnWithoutSuffix]);
  // For a customer-managed key, whichever it is.
  allow(role, ["kms:Decrypt"], [stack.arn("kms", "key/*")], {
    StringEquals: { "kms:ViaService": `secretsmanager.${stack.region}.amazonaws.com` },
    StringLike: { "kms:EncryptionContext:SecretARN": arnWithSuffix },
  });
}

/** An object on S3, or all under an address that ends in a slash. */
function allowS3Url(stack: LakeStack, role: Role, url: string): void {
  const [, bucket, key = ""] = /^s3:\/\/([^/]+)\/?(.*)$/s.exec(url) ?? [];
  if (!bucket) return;
  const folder = key === "" || key.endsWith("/");
  // In a policy, these three characters are literal only when written this way.
  const literal = key.replace(/[*?$]/g, (character) => `\${${character}}`);
  allow(role, ["s3:GetObject"], [`arn:${stack.partition}:s3:::${bucket}/${literal}${folder ? "*" : ""}`]);
  if (folder) allow(role, ["s3:ListBucket"], [`arn:${stack.partition}:s3:::${bucket}`]);
}

function allowTopic(role: Role, cluster: string, topic: string, groupPrefix = ""): void {
  const inCluster = (kind: string, name: string) => [`${cluster.replace(":cluster/", `:${kind}/`)}/${name}`];
  allow(role, ["kafka-cluster:Connect"], [cluster]);
  allow(role, ["kafka-cluster:DescribeTopic", "kafka-cluster:ReadData"], inCluster("topic", topic));
  allow(role, ["kafka-cluster:DescribeGroup", "kafka-cluster:AlterGroup"], inCluster("group", `${groupPrefix}-*`));
}
