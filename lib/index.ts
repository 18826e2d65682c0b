// The package's public API for CDK apps. See docs/aws.md for an example.
import { App, type Environment, Stack, Token } from "aws-cdk-lib";
import type { ITable } from "aws-cdk-lib/aws-dynamodb";
import type { ISecurityGroup, IVpc, SubnetSelection } from "aws-cdk-lib/aws-ec2";
import type { CfnJob } from "aws-cdk-lib/aws-glue";
import type { IGrantable, IManagedPolicy, IRole } from "aws-cdk-lib/aws-iam";
import type { IKey } from "aws-cdk-lib/aws-kms";
import type { IBucket } from "aws-cdk-lib/aws-s3";
import type { ITopic } from "aws-cdk-lib/aws-sns";
import type { IStateMachine } from "aws-cdk-lib/aws-stepfunctions";
import type { Construct } from "constructs";
import { jobIdOf } from "./config/dataset";
import { inEnvironment } from "./config/environment";
import { loadProject } from "./config/read/load-project";
import { requireDatasets } from "./config/references";
import { reportFailure } from "./errors";
import type { DatasetStack } from "./stacks/dataset/dataset-stack";
import { READERS_STACK } from "./stacks/dataset/readers";
import { addStacks } from "./stacks/lake";

export interface LakeProps {
  /**
   * The folder that contains config.json and datasets/. Default: the context value `project`, or the current directory.
   */
  readonly project?: string;
  /** The name of an environment in config.json. Default: the context value `env`, or "prod". */
  readonly environment?: string;
  /**
   * The account and region to use if config.json does not set them. Default: the account and region of the stack that
   * contains `bucket`, `encryptionKey` or `vpc`.
   */
  readonly env?: Environment;
  /**
   * An existing bucket that stores the warehouse at its root. You manage its lifecycle rules and versioning. Default: a
   * new bucket.
   */
  readonly bucket?: IBucket;
  /**
   * The KMS key that encrypts a new bucket, Athena's results and DynamoDB tables. The key policy must allow IAM
   * policies to grant access. Default: the key of `bucket`.
   */
  readonly encryptionKey?: IKey;
  /** The VPC in which the jobs run. It needs routes to S3, the AWS APIs and the data sources. Default: no VPC. */
  readonly vpc?: IVpc;
  /** The subnets to choose from. Jobs run in the first selected subnet. Default: the private subnets. */
  readonly vpcSubnets?: SubnetSelection;
  /** The permissions boundary for every role that the lake creates. */
  readonly permissionsBoundary?: IManagedPolicy;
}

export interface Lake {
  readonly stacks: Stack[];
  readonly bucket: IBucket;
  /** The topic that receives every failure and alarm notification. */
  readonly alerts: ITopic;
  /** The security group of the jobs in `vpc`. Allow it in the inbound rules of a data source. */
  readonly securityGroup?: ISecurityGroup;
  /** The state machine that runs the datasets. It is undefined if the project has no datasets. */
  readonly pipeline?: IStateMachine;
  /**
   * Returns a dataset by `<layer>/<name>`, or by its name alone if only one layer has that name. With
   * `<name>.<table>`, that table is the default of `table()`.
   */
  dataset(name: string): LakeDataset;
}

export interface LakeDataset {
  readonly stack: Stack;
  readonly job: CfnJob;
  /** The IAM role of the Glue job. */
  readonly role: IRole;
  /** The DynamoDB table that `dynamodb_sync` writes to. */
  readonly dynamoTable?: ITable;
  /** Returns one of the dataset's tables. `name` is required only if the dataset has several tables. */
  table(name?: string): LakeTable;
}

export interface LakeTable {
  readonly databaseName: string;
  readonly tableName: string;
  /** The table's s3:// URL. */
  readonly location: string;
  /**
   * Grants read access to this table's files and catalog entry only. To use Athena, the grantee also needs a workgroup.
   * With `lake_formation`, this method adds a stack, which can be deployed after the table is in the catalog.
   */
  grantRead(grantee: IGrantable): void;
}

/** Adds a project's stacks to an app or a stage. If the config is invalid, throws an error that lists every problem. */
export function addLake(scope: Construct, props: LakeProps = {}): Lake {
  const project = loadProject(props.project ?? scope.node.tryGetContext("project") ?? ".");
  const deployment = inEnvironment(project, props.environment ?? scope.node.tryGetContext("env") ?? "prod");
  const existingResource = props.bucket ?? props.encryptionKey ?? props.vpc;
  const { account, region } = props.env ?? (existingResource ? Stack.of(existingResource) : {});
  const resolved = (value?: string) => (Token.isUnresolved(value) ? undefined : value);
  deployment.environment.account ??= resolved(account);
  deployment.environment.region ??= resolved(region);

  const { bucket, encryptionKey, vpc, vpcSubnets, permissionsBoundary } = props;
  const { core, datasets, pipeline } = addStacks(scope, {
    ...deployment,
    bucket,
    encryptionKey,
    vpc,
    vpcSubnets,
    permissionsBoundary,
  });
  return {
    get stacks() {
      const readers = scope.node.tryFindChild(READERS_STACK) as Stack | undefined;
      return [core, ...datasets.values(), pipeline, readers].filter((stack) => stack !== undefined);
    },
    bucket: core.bucket,
    alerts: core.alerts,
    securityGroup: core.securityGroup,
    pipeline: pipeline?.pipeline,
    dataset(name) {
      const [first, second] = requireDatasets(deployment.datasets, name);
      const stack = datasets.get(jobIdOf(first)) as DatasetStack;
      if (second || !first.parent) return stack;
      const table = (tableName = first.tables[0]?.name) => stack.table(tableName);
      return { stack, job: stack.job, role: stack.role, table };
    },
  };
}

/**
 * Synthesizes a CDK app that contains only the lake. Config errors are printed as in the CLI, without a stack trace.
 */
export function synthLake(props: LakeProps = {}): void {
  try {
    const app = new App({ autoSynth: false });
    addLake(app, props);
    app.synth();
  } catch (error) {
    reportFailure(error);
  }
}
