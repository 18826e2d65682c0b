import { Names } from "aws-cdk-lib";
import type { IGrantable } from "aws-cdk-lib/aws-iam";
import { Construct } from "constructs";
import { UsageError } from "../../errors";
import { GET_DATA_ACCESS, LakeFormationGrants } from "../lake-formation";
import { allow, LakeStack } from "../lake-stack";

export const READERS_STACK = "EtlReadersStack";

/** A table's files and its entry in the catalog. */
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
    throw new UsageError(`Lake Formation cannot grant ${database}.${name} to ${principal}. Give a role or a user.`);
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

/** A grant must follow both its table and its grantee, and the stack of either may depend on that of the other. */
function readersStack({ node, deployment }: LakeStack): LakeStack {
  const scope = node.scope as Construct;
  return (
    (scope.node.tryFindChild(READERS_STACK) as LakeStack | undefined) ??
    new LakeStack(scope, READERS_STACK, deployment, "medallion-lake: Lake Formation's grants to an app's readers")
  );
}
