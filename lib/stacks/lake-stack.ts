import { ArnFormat, Stack, Tags, Validations } from "aws-cdk-lib";
import type { IVpc, SubnetSelection } from "aws-cdk-lib/aws-ec2";
import { type IGrantable, type IManagedPolicy, PermissionsBoundary, PolicyStatement } from "aws-cdk-lib/aws-iam";
import type { IKey } from "aws-cdk-lib/aws-kms";
import type { IBucket } from "aws-cdk-lib/aws-s3";
import type { Construct } from "constructs";
import type { Deployment } from "../config/environment";
import { sharedNames } from "../config/names";

/** A deployment, with what an app has brought of its own. LakeProps explains these. */
export interface LakeDeployment extends Deployment {
  bucket?: IBucket;
  encryptionKey?: IKey;
  vpc?: IVpc;
  vpcSubnets?: SubnetSelection;
  permissionsBoundary?: IManagedPolicy;
}

/**
 * A stack of one environment. Stacks find each other's resources by name and export nothing, so any of them can be
 * changed or deleted without another being in the way.
 */
export class LakeStack extends Stack {
  readonly prefix: string;
  readonly names: ReturnType<typeof sharedNames>;
  readonly key?: IKey;

  constructor(
    scope: Construct,
    id: string,
    readonly deployment: LakeDeployment,
    description: string,
  ) {
    const { account, region, etl_resource_prefix, tags } = deployment.environment;
    super(scope, id, { stackName: `${etl_resource_prefix}-${id}`, env: { account, region }, description, tags });
    this.prefix = etl_resource_prefix;
    this.names = sharedNames(this.prefix, this.account);
    this.names.bucket = deployment.bucket?.bucketName ?? this.names.bucket;
    this.key = deployment.encryptionKey ?? deployment.bucket?.encryptionKey;
    if (deployment.permissionsBoundary) PermissionsBoundary.of(this).apply(deployment.permissionsBoundary);
    for (const [key, value] of Object.entries(tags)) Tags.of(this).add(key, value);
  }

  /** In the grantee's policy alone, since a change to the key's would make its stack depend on ours. */
  allowKey(grantee: IGrantable, to: "read" | "write"): void {
    if (this.key)
      allow(grantee, to === "read" ? ["kms:Decrypt"] : ["kms:Decrypt", "kms:GenerateDataKey"], [this.key.keyArn]);
  }

  /** The ARN of a resource in this stack's account and region. */
  arn(service: string, resource: string): string {
    return this.formatArn({ service, resource, arnFormat: ArnFormat.NO_RESOURCE_NAME });
  }

  /** The ARN of the warehouse's bucket, or of keys in it. */
  bucketArn(key?: string): string {
    return `arn:${this.partition}:s3:::${this.names.bucket}${key ? `/${key}` : ""}`;
  }

  location(path: string): string {
    return `s3://${this.names.bucket}/${path}/`;
  }

  /** Glue asks for rights on the catalog and the database as well as on a table. */
  catalogArns(database: string, tables: string[]): string[] {
    return ["catalog", `database/${database}`, ...tables.map((table) => `table/${database}/${table}`)].map((resource) =>
      this.arn("glue", resource),
    );
  }
}

export function allow(
  grantee: IGrantable,
  actions: string[],
  resources: string[],
  conditions?: Record<string, object>,
): void {
  grantee.grantPrincipal.addToPrincipalPolicy(new PolicyStatement({ actions, resources, conditions }));
}

/** Accepts a finding of cdk-nag's AwsSolutions pack on a construct and all below it. */
export function acknowledgeFinding(construct: Construct, rule: string, reason: string): void {
  Validations.of(construct).acknowledge({ id: `AwsSolutions-${rule}`, reason });
}
