import { Stack } from "aws-cdk-lib";
import { Role, ServicePrincipal } from "aws-cdk-lib/aws-iam";
import { Key } from "aws-cdk-lib/aws-kms";
import { AwsSolutionsChecks } from "cdk-nag";
import { loadProject } from "../../lib/config/read/load-project";
import { ACCOUNT, lintTemplates, REGION, synthesize } from "../support/assembly";
import { allows } from "../support/iam";
import { bronze, writeProject } from "../support/project";

const role = (name) => `arn:aws:iam::${ACCOUNT}:role/${name}`;
const projectWith = (lake_formation) =>
  writeProject({
    "config.json": { environments: { prod: { lake_formation } } },
    "bronze/shop": bronze(),
    "gold/prices": { source_datasets: ["shop"], temporal_config: { business_key: "code" } },
  });

let appStack;
let lake;
let findings;
const project = projectWith({ analysts: [role("team/analyst"), role("team/analyst")], bucket_registered: true });
const granted = synthesize(
  project,
  "prod",
  (app, added) => {
    lake = added;
    findings = new AwsSolutionsChecks(app).validateScope(app).violations;
    const reader = new Role(appStack, "Reader", { assumedBy: new ServicePrincipal("lambda.amazonaws.com") });
    for (const name of ["prices", "prices", "shop"]) lake.dataset(name).table().grantRead(reader);
  },
  (app) => {
    // The lake's stacks depend on this stack for the key, so this stack cannot hold a grant on their tables.
    appStack = new Stack(app, "Ours");
    return { encryptionKey: new Key(appStack, "Key") };
  },
);

const grants = ({ resources }, stack) =>
  resources(stack, "LakeFormation::PrincipalPermissions").map(({ Principal, Permissions, Resource }) => {
    const { Database, Table, DataLocation } = Resource;
    const target = Table ? `${Table.DatabaseName}.${Table.TableWildcard ? "*" : Table.Name}` : Database?.Name;
    const principalName = /analyst|CrawlerRole|Reader|Role/.exec(Principal.DataLakePrincipalIdentifier);
    return `${principalName}: ${Permissions.join(" ")} on ${target ?? DataLocation.ResourceArn}`;
  });
const catalogGrants = (principalName, ...layers) => [
  ...layers.flatMap((layer) => [
    `${principalName}: CREATE_TABLE DESCRIBE on pp_dw_${layer}`,
    `${principalName}: ALTER DESCRIBE on pp_dw_${layer}.*`,
    `${principalName}: SELECT on pp_dw_${layer}.*`,
  ]),
  `${principalName}: DATA_LOCATION_ACCESS on arn:aws:s3:::pp-dw-${ACCOUNT}`,
];

test("analysts may select from gold, and crawlers and jobs may update the catalog", async () => {
  expect(grants(granted, "EtlCoreStack")).toEqual([
    "analyst: DESCRIBE on pp_dw_gold",
    "analyst: SELECT DESCRIBE on pp_dw_gold.*",
    ...catalogGrants("CrawlerRole", "bronze", "silver", "gold"),
  ]);
  expect(grants(granted, "bronze-shop")).toEqual(catalogGrants("Role", "bronze"));
  const analyst = granted.resources("EtlCoreStack", "IAM::ManagedPolicy");
  for (const policies of [analyst, ...["EtlCoreStack", "gold-prices", "Ours"].map(granted.policies)])
    expect(await allows(withoutImports(policies), "lakeformation:GetDataAccess", "*")).toBe(true);
  const other = `arn:aws:glue:${REGION}:${ACCOUNT}:table/pp_dw_gold/other`;
  for (const action of ["glue:CreateTable", "glue:UpdateTable"])
    expect(await allows(withoutImports(granted.policies("gold-prices")), action, other)).toBe(false);
});

/** Removes the KMS statements, because the simulator rejects a key ARN that is imported from another stack. */
const withoutImports = (policies) =>
  policies.map(({ PolicyDocument: { Version, Statement } }) => ({
    PolicyDocument: { Version, Statement: Statement.filter(({ Action }) => !`${Action}`.includes("kms:")) },
  }));

test("grants wait for their databases, and for each other", () => {
  const dependencies = Object.values(granted.templates.EtlCoreStack.Resources)
    .filter(({ Type }) => Type.includes("LakeFormation"))
    .map(({ DependsOn }) => [
      DependsOn.includes("goldDatabase"),
      DependsOn.some((id) => id.startsWith("LakeFormation")),
    ]);
  expect(dependencies).toEqual([[true, false], ...Array(11).fill([true, true])]);
});

test("grantRead grants one table, in a stack that depends on the table's stack and the reader's stack", () => {
  expect(grants(granted, "EtlReadersStack")).toEqual([
    "Reader: DESCRIBE on pp_dw_gold",
    "Reader: SELECT DESCRIBE on pp_dw_gold.prices",
    "Reader: DESCRIBE on pp_dw_bronze",
    "Reader: SELECT DESCRIBE on pp_dw_bronze.shop",
  ]);
  expect(lake.stacks.at(-1).dependencies.map(({ node }) => node.id)).toEqual(["gold-prices", "bronze-shop", "Ours"]);
  expect(() => lake.dataset("prices").table().grantRead(new ServicePrincipal("glue.amazonaws.com"))).toThrow(
    "Pass an IAM role or user to grantRead",
  );
});

test("an environment gets only the grants that it asks for", () => {
  expect(JSON.stringify(synthesize(project, "dev").templates)).not.toMatch(/lakeformation/i);
  expect(grants(synthesize(projectWith({})), "gold-prices")).toEqual(catalogGrants("Role", "gold").slice(0, -1));
  expect(() => loadProject(projectWith({ analysts: ["analyst"] }))).toThrow("must be the ARN of a role or a user");
});

test("the grants pass cdk-nag and cfn-lint", async () => {
  expect(
    findings
      .flatMap(({ violatingResources }) => violatingResources)
      .filter((resource) => !JSON.stringify(resource).includes("Ours/")),
  ).toEqual([]);
  expect(await lintTemplates(granted.assembly)).toBe("");
});
