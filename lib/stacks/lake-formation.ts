import type { IRole } from "aws-cdk-lib/aws-iam";
import { CfnPrincipalPermissions } from "aws-cdk-lib/aws-lakeformation";
import { Construct } from "constructs";
import { allow, type LakeStack } from "./lake-stack";

type Resource = CfnPrincipalPermissions.ResourceProperty;

/** A stack's grants in Lake Formation. A request must pass these and IAM, so IAM's narrower bounds still hold. */
export class LakeFormationGrants extends Construct {
  /** Undefined unless the environment asks for grants. */
  static of(stack: LakeStack): LakeFormationGrants | undefined {
    if (!stack.deployment.environment.lake_formation) return undefined;
    return (
      (stack.node.tryFindChild("LakeFormation") as LakeFormationGrants | undefined) ?? new LakeFormationGrants(stack)
    );
  }

  private constructor(private readonly stack: LakeStack) {
    super(stack, "LakeFormation");
  }

  /** To keep a database's entries true. On all its tables, since a crawler's cannot be named before it exists. */
  grantCatalogUpdate(role: IRole, databases: string[]): void {
    const { account: catalogId, deployment } = this.stack;
    const grant = (id: string, permissions: string[], resource: Resource) =>
      this.grant(`${role.node.id} ${id}`, role.roleArn, permissions, resource);
    for (const name of databases) {
      // Without CREATE_TABLE, a table that does not exist yet is "denied", and not "not found".
      grant(name, ["CREATE_TABLE", "DESCRIBE"], { database: { catalogId, name } });
      const tables = { table: { catalogId, databaseName: name, tableWildcard: {} } };
      grant(`${name} tables`, ["ALTER", "DESCRIBE"], tables);
      // Without SELECT, GetTable hides the parameters that hold a table's schema, and UpdateTable would then drop them.
      // It is a grant of its own, because CloudFormation replaces a changed grant and then revokes the old permissions.
      grant(`${name} select`, ["SELECT"], tables);
    }
    if (!deployment.environment.lake_formation?.bucket_registered) return;
    grant("bucket", ["DATA_LOCATION_ACCESS"], { dataLocation: { catalogId, resourceArn: this.stack.bucketArn() } });
    allow(role, [GET_DATA_ACCESS], ["*"]);
  }

  /** One table, or all of the database's. `id` stands for the principal, whose ARN may not be known yet. */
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
    // Lake Formation may refuse changes that overlap in time, with ConcurrentModificationException.
    grant.node.addDependency(...previous);
  }
}

/** Lets Athena and Glue ask Lake Formation for a registered bucket's files on a caller's behalf. It takes no resource. */
export const GET_DATA_ACCESS = "lakeformation:GetDataAccess";
