import { ArnFormat, Stack, Tags, Validations } from "aws-cdk-lib";
import type { IVpc, SubnetSelection } from "aws-cdk-lib/aws-ec2";
import { type IGrantable, type IManagedPolicy, PermissionsBoundary, PolicyStatement } from "aws-cdk-lib/aws-iam";
import type { IKey } from "aws-cdk-lib/aws-kms";
import type { IBucket } from "aws-cdk-lib/aws-s3";
import type { Construct } from "constructs";
import type { Deployment } from "../config/environment";
import { sharedNames } from "../config/names";

/** A deployment, plus the existing resources that the CDK app supplies. LakeProps documents each resource. */
export interface LakeDeployment extends Deployment {
  bucket?: IBucket;
  encryptionKey?: IKey;
  vpc?: IVpc;
  vpcSubnets?: SubnetSelection;
  permissionsBoundary?: IManagedPolicy;
}

/**
 * The base class for the stacks of an environment. Stacks refer to each other's resources by name and have no exports,
 * so no stack blocks the update or deletion of another stack.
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

  /**
   * Allows use of the encryption key, if there is one. Only the grantee's policy changes, because changing the key
   * policy would make the key's stack depend on this stack.
   */
  allowKey(grantee: IGrantable, to: "read" | "write"): void {
    if (this.key)
      allow(grantee, to === "read" ? ["kms:Decrypt"] : ["kms:Decrypt", "kms:GenerateDataKey"], [this.key.keyArn]);
  }

  /** Returns the ARN of a resource in this stack's account and region. */
  arn(service: string, resource: string): string {
    return this.formatArn({ service, resource, arnFormat: ArnFormat.NO_RESOURCE_NAME });
  }

  /** Returns the ARN of the warehouse bucket, or of the objects that match `key`. */
  bucketArn(key?: string): string {
    return `arn:${this.partition}:s3:::${this.names.bucket}${key ? `/${key}` : ""}`;
  }

  location(path: string): string {
    return `s3://${this.names.bucket}/${path}/`;
  }

  /** Returns the ARNs of the tables, their database and the catalog. Glue requires permissions on all three levels. */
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

/** Acknowledges a finding of cdk-nag's AwsSolutions pack for a construct and its descendants. */
export function acknowledgeFinding(construct: Construct, rule: string, reason: string): void {
  Validations.of(construct).acknowledge({ id: `AwsSolutions-${rule}`, reason });
}
