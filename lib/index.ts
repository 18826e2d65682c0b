// The package's export, for a CDK app. docs/aws.md has an example.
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
import { inEnvironment } from "./config/environment";
import { datasetNamed } from "./config/graph";
import { loadProject } from "./config/read/load-project";
import { reportFailure } from "./errors";
import type { DatasetStack } from "./stacks/dataset/dataset-stack";
import { READERS_STACK } from "./stacks/dataset/readers";
import { addStacks } from "./stacks/lake";

export interface LakeProps {
  /** The folder with config.json and datasets/. Default: the context value `project`, or else here. */
  readonly project?: string;
  /** One of config.json's environments. Default: the context value `env`, or else "prod". */
  readonly environment?: string;
  /** The account and region, where config.json gives none. Default: those of the bucket's, key's or VPC's stack. */
  readonly env?: Environment;
  /** Holds the warehouse at its top level. Its lifecycle rules and versioning are yours to set. Default: a new one. */
  readonly bucket?: IBucket;
  /** For a new bucket, Athena's results and DynamoDB. Its policy must let IAM grant it. Default: the bucket's own. */
  readonly encryptionKey?: IKey;
  /** Jobs run in it, so it needs a route to S3, AWS's APIs and the sources. Default: none. */
  readonly vpc?: IVpc;
  /** Jobs use the first of these. Default: the private subnets. */
  readonly vpcSubnets?: SubnetSelection;
  /** For every role that the lake makes. */
  readonly permissionsBoundary?: IManagedPolicy;
}

export interface Lake {
  readonly stacks: Stack[];
  readonly bucket: IBucket;
  /** Hears of every failure and alarm. */
  readonly alerts: ITopic;
  /** Of the jobs in the given VPC, for a source to let in. */
  readonly securityGroup?: ISecurityGroup;
  /** Runs the datasets. Absent while the project has none. */
  readonly pipeline?: IStateMachine;
  /** By `<layer>/<name>`, or by the name alone where one layer has it. */
  dataset(name: string): LakeDataset;
}

export interface LakeDataset {
  readonly stack: Stack;
  readonly job: CfnJob;
  /** The job's. */
  readonly role: IRole;
  /** The table of `dynamodb_sync`. */
  readonly dynamoTable?: ITable;
  /** A name is needed only where the dataset has several. */
  table(name?: string): LakeTable;
}

export interface LakeTable {
  readonly databaseName: string;
  readonly tableName: string;
  /** Its s3:// address. */
  readonly location: string;
  /**
   * Its files and its entry in the catalog, and no other's. To use Athena, the grantee needs a workgroup too.
   * With `lake_formation` it adds a stack, which can be deployed once the table is in the catalog.
   */
  grantRead(grantee: IGrantable): void;
}

/** Adds a project's stacks to an app or a stage. A fault in the config throws an error that lists every problem. */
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
    dataset: (name) => datasets.get(datasetNamed(deployment.datasets, name).id) as DatasetStack,
  };
}

/** A whole CDK app of the lake alone. It prints a fault in the config as the CLI does, with no stack trace. */
export function synthLake(props: LakeProps = {}): void {
  try {
    const app = new App({ autoSynth: false });
    addLake(app, props);
    app.synth();
  } catch (error) {
    reportFailure(error);
  }
}
