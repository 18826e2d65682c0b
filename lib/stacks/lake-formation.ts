import type { IRole } from "aws-cdk-lib/aws-iam";
import { CfnPrincipalPermissions } from "aws-cdk-lib/aws-lakeformation";
import { Construct } from "constructs";
import { allow, type LakeStack } from "./lake-stack";

type Resource = CfnPrincipalPermissions.ResourceProperty;

/**
 * Holds a stack's Lake Formation grants. Both Lake Formation and IAM must allow a request, so the narrower IAM policies
 * still apply.
 */
export class LakeFormationGrants extends Construct {
  /**
   * Returns the stack's grants, creating the construct on first use. Returns undefined if `lake_formation` is not set.
   */
  static of(stack: LakeStack): LakeFormationGrants | undefined {
    if (!stack.deployment.environment.lake_formation) return undefined;
    return (
      (stack.node.tryFindChild("LakeFormation") as LakeFormationGrants | undefined) ?? new LakeFormationGrants(stack)
    );
  }

  private constructor(private readonly stack: LakeStack) {
    super(stack, "LakeFormation");
  }

  /**
   * Lets a role create and update the catalog tables of the databases. The grants cover all tables, because a grant
   * cannot name a crawler's table before the table exists.
   */
  grantCatalogUpdate(role: IRole, databases: string[]): void {
    const { account: catalogId, deployment } = this.stack;
    const grant = (id: string, permissions: string[], resource: Resource) =>
      this.grant(`${role.node.id} ${id}`, role.roleArn, permissions, resource);
    for (const name of databases) {
      // Without CREATE_TABLE, looking up a table that does not exist yet fails with "denied" instead of "not found".
      grant(name, ["CREATE_TABLE", "DESCRIBE"], { database: { catalogId, name } });
      const tables = { table: { catalogId, databaseName: name, tableWildcard: {} } };
      grant(`${name} tables`, ["ALTER", "DESCRIBE"], tables);
      // Without SELECT, GetTable hides the parameters that hold a table's schema, and UpdateTable would then drop them.
      // SELECT is a separate grant, because CloudFormation replaces a changed grant and then revokes the old
      // permissions.
      grant(`${name} select`, ["SELECT"], tables);
    }
    if (!deployment.environment.lake_formation?.bucket_registered) return;
    grant("bucket", ["DATA_LOCATION_ACCESS"], { dataLocation: { catalogId, resourceArn: this.stack.bucketArn() } });
    allow(role, [GET_DATA_ACCESS], ["*"]);
  }

  /**
   * Lets a principal read the table `name`, or by default every table of the database. `id` identifies the principal in
   * construct ids, because its ARN may be an unresolved token.
   */
  grantSelect(id: string, arn: string, databaseName: string, name?: string): void {
    const catalogId = this.stack.account;
    this.grant(`${id} ${databaseName}`, arn, ["DESCRIBE"], { database: { catalogId, name: databaseName } });
    this.grant(`${id} ${databaseName} ${name ?? "all tables"}`, arn, ["SELECT", "DESCRIBE"], {
      table: { catalogId, databaseName, ...(name ? { name } : { tableWildcard: {} }) },
    });
  }

  private grant(id: string, arn: string, permissions: string[], resource: Resource): void {
    if (this.node.tryFindChild(id)) return;
    const previous = this.node.children.slice(-1);
    const grant = new CfnPrincipalPermissions(this, id, {
      principal: { dataLakePrincipalIdentifier: arn },
      resource,
      permissions,
      permissionsWithGrantOption: [],
    });
    // Grants are created one at a time, because concurrent changes may fail with ConcurrentModificationException.
    grant.node.addDependency(...previous);
  }
}

/**
 * The IAM action that lets Athena and Glue ask Lake Formation for access to a registered bucket on a caller's behalf.
 * It does not support resource-level permissions.
 */
export const GET_DATA_ACCESS = "lakeformation:GetDataAccess";
