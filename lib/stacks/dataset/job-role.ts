import { ManagedPolicy, Role, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import type { ILogGroup } from "aws-cdk-lib/aws-logs";
import type { Asset } from "aws-cdk-lib/aws-s3-assets";
import { isRegisteredByJob } from "../../config/dataset";
import type { Job } from "../../config/jobs";
import type { JobSpec, TableSpec } from "../../config/spec/job-types";
import { LakeFormationGrants } from "../lake-formation";
import { acknowledgeFinding, allow, type LakeStack } from "../lake-stack";
import { allowBucketAccess } from "./bucket-access";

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

/** With more tables or topics than this, a wildcard covers them, so that the role stays within IAM's limits. */
const MAX_LISTED_NAMES = 20;
const NAMES_PER_STATEMENT = 20;
const MAX_MANAGED_POLICIES = 10;

/**
 * The role of a Glue job. In the bucket, the role can only read the dataset's inputs and write the dataset's own paths.
 */
export class JobRole extends Role {
  constructor(stack: LakeStack, job: Job, specs: JobSpec[], { assets, logGroups }: JobRoleProps) {
    super(stack, "Role", {
      assumedBy: new ServicePrincipal("glue.amazonaws.com"),
      description: `The Glue job of ${job.id}`,
    });
    const spec = specs[0] as JobSpec;
    const { source } = spec;
    allowBucketAccess(stack, this, job, specs);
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
      // With masked columns, only the driver may write logs. An executor that joins late logs the values that its tasks
      // fail on (shared/runtime/actions/log_redaction.py).
      allow(this, ["logs:PutLogEvents"], spec.masked_columns.length ? driverStreamArns : [group.logGroupArn]);
    }

    // The job also updates the tables that a crawler owns, to tag PII columns and correct the location.
    const tables = specs.flatMap((member) => member.tables);
    const createsEntries = isRegisteredByJob(job.datasets[0]);
    const actions = ["glue:GetTable", "glue:UpdateTable", ...(createsEntries ? ["glue:CreateTable"] : [])];
    const namesOf = ({ name, quarantine }: TableSpec) => (quarantine ? [name, quarantine.name] : [name]);
    const names = createsEntries && tables.length > MAX_LISTED_NAMES ? ["*"] : tables.flatMap(namesOf);
    // A statement must fit in one managed policy.
    for (let start = 0; start < names.length; start += NAMES_PER_STATEMENT)
      allow(this, actions, stack.catalogArns(spec.database, names.slice(start, start + NAMES_PER_STATEMENT)));
    LakeFormationGrants.of(stack)?.grantCatalogUpdate(this, [spec.database]);

    for (const secret of Object.keys(source?.secrets ?? {})) allowSecret(stack, this, secret);
    const { kafka, incoming_files } = job.config;
    const sourceUrl = incoming_files ? incoming_files.path.replace(/\/*$/, "/") : source?.url;
    for (const url of [sourceUrl ?? "", ...(kafka?.extra_jars ?? [])]) allowS3Url(stack, this, url);
    const topics = specs.flatMap((member) => member.source?.kafka?.topic ?? []);
    if (kafka?.msk_iam) allowTopics(this, kafka.msk_iam.cluster_arn, topics, source?.kafka?.group_prefix);
    stack.allowKey(this, "write");
    // PutMetricData does not support resource-level permissions.
    allow(this, ["cloudwatch:PutMetricData"], ["*"], { StringEquals: { "cloudwatch:namespace": stack.names.metrics } });
    this.node.addValidation({ validate: () => this.checkPolicyCount(job) });
    acknowledgeFinding(
      stack,
      "IAM5",
      "Each wildcard covers the files in one of the dataset's folders or inputs, one of its secrets, or an action that does not support resource-level permissions.",
    );
  }

  /** CDK moves the statements that do not fit in the inline policy to managed policies. */
  private checkPolicyCount({ id }: Job): string[] {
    const count = this.node.children.filter((child) => child instanceof ManagedPolicy).length;
    if (count <= MAX_MANAGED_POLICIES) return [];
    return [
      `The role of ${id} needs ${count} managed policies, but IAM allows ${MAX_MANAGED_POLICIES}. Give the dataset fewer source_datasets or adopted_tables.`,
    ];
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

function allowTopics(role: Role, cluster: string, topics: string[], groupPrefix = ""): void {
  const inCluster = (kind: string, name: string) => [`${cluster.replace(":cluster/", `:${kind}/`)}/${name}`];
  allow(role, ["kafka-cluster:Connect"], [cluster]);
  const patterns = topics.length > MAX_LISTED_NAMES ? [`${commonPrefix(topics)}*`] : topics;
  const topicArns = patterns.flatMap((pattern) => inCluster("topic", pattern));
  allow(role, ["kafka-cluster:DescribeTopic", "kafka-cluster:ReadData"], topicArns);
  allow(role, ["kafka-cluster:DescribeGroup", "kafka-cluster:AlterGroup"], inCluster("group", `${groupPrefix}-*`));
}

function commonPrefix([first = "", ...others]: string[]): string {
  let prefix = first;
  while (others.some((text) => !text.startsWith(prefix))) prefix = prefix.slice(0, -1);
  return prefix;
}
