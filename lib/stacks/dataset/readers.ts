import { Names } from "aws-cdk-lib";
import type { IGrantable } from "aws-cdk-lib/aws-iam";
import { Construct } from "constructs";
import { UsageError } from "../../errors";
import { GET_DATA_ACCESS, LakeFormationGrants } from "../lake-formation";
import { allow, LakeStack } from "../lake-stack";

export const READERS_STACK = "EtlReadersStack";

/** Grants read access to a table's files and its catalog entry. */
export function grantRead(
  stack: LakeStack,
  grantee: IGrantable,
  database: string,
  { name, path }: { name: string; path: string },
): void {
  allow(grantee, ["s3:GetObject"], [stack.bucketArn(`${path}/*`)]);
  allow(grantee, ["s3:GetBucketLocation"], [stack.bucketArn()]);
  allow(grantee, ["s3:ListBucket"], [stack.bucketArn()], { StringLike: { "s3:prefix": [path, `${path}/*`] } });
  allow(grantee, ["glue:GetDatabase", "glue:GetTable", "glue:GetPartitions"], stack.catalogArns(database, [name]));
  stack.allowKey(grantee, "read");
  if (!stack.deployment.environment.lake_formation) return;

  const principal = grantee.grantPrincipal;
  const [arn] = principal.policyFragment.principalJson.AWS ?? [];
  if (!arn)
    throw new UsageError(
      `Lake Formation cannot grant access to ${database}.${name} to ${principal}. Pass an IAM role or user to grantRead.`,
    );
  allow(grantee, [GET_DATA_ACCESS], ["*"]);
  const readers = readersStack(stack);
  readers.addStackDependency(stack);
  LakeFormationGrants.of(readers)?.grantSelect(
    Construct.isConstruct(principal) ? Names.uniqueId(principal) : arn,
    arn,
    database,
    name,
  );
}

/**
 * Returns the stack for readers' Lake Formation grants, creating it on first use. A grant must be deployed after both
 * its table and its grantee. Either of their stacks may depend on the other, so the grants need a separate stack.
 */
function readersStack({ node, deployment }: LakeStack): LakeStack {
  const scope = node.scope as Construct;
  return (
    (scope.node.tryFindChild(READERS_STACK) as LakeStack | undefined) ??
    new LakeStack(scope, READERS_STACK, deployment, "medallion-lake: Lake Formation's grants to an app's readers")
  );
}
