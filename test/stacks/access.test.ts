// Tests access to secrets that AWS manages, and Lake Formation's operators and registered bucket.
import { awsError } from "../../lib/aws-errors";
import { ACCOUNT, REGION, synthesize } from "../support/assembly";
import { BUCKET } from "../support/deployment";
import { allows } from "../support/iam";
import { writeProject } from "../support/project";

const SECRET = "rds!db-0a1b2c3d-1111-2222-3333-444455556666";
const OPERATOR = `arn:aws:iam::${ACCOUNT}:role/operator`;
const lake_formation = { analysts: [OPERATOR], operators: [OPERATOR], bucket_registered: true };
const { resources, policies, spec, templates } = synthesize(
  writeProject({
    "config.json": { environments: { prod: { lake_formation } } },
    "bronze/shop": { database: { url: "jdbc:postgresql://127.0.0.1:9/shop", table: "a", password_secret: SECRET } },
    "bronze/api": { source_url: "https://example.org/a.csv?key={{secret:events!connection/api}}" },
  }),
);

function grants(stack, principal) {
  return resources(stack, "LakeFormation::PrincipalPermissions")
    .filter(({ Principal }) => Principal.DataLakePrincipalIdentifier.includes(principal))
    .map(({ Permissions, Resource: { Database, Table } }) => {
      return `${Permissions.join(" ")} on ${Table ? `${Table.DatabaseName}.*` : (Database?.Name ?? "the bucket")}`;
    });
}

test("a job may read a secret that RDS or another service manages", async () => {
  const arn = `arn:aws:secretsmanager:${REGION}:${ACCOUNT}:secret:${SECRET}-a1B2c3`;
  expect(await allows(policies("bronze-shop"), "secretsmanager:GetSecretValue", arn)).toBe(true);
  expect(spec("bronze-api").source.secrets).toEqual({ "events!connection/api": "LAKE_SECRET_EVENTS_CONNECTION_API" });
});

test("an operator may read all three layers, and gets each grant once although it is an analyst too", () => {
  expect(grants("EtlCoreStack", OPERATOR)).toEqual(
    ["gold", "bronze", "silver"].flatMap((layer) => [
      `DESCRIBE on pp_dw_${layer}`,
      `SELECT DESCRIBE on pp_dw_${layer}.*`,
    ]),
  );
});

test("the CLI names the settings that grant access when Lake Formation denies a request", () => {
  const message = "Insufficient Lake Formation permission(s): Required Describe on pp_dw_gold";
  const denial = Object.assign(new Error(message), { name: "AccessDeniedException", $metadata: {} });
  expect(awsError(denial).message).toMatch(
    /Describe on pp_dw_gold.*lake_formation\.operators.*lake_formation\.analysts/,
  );
});

test("a job gets SELECT in a separate grant, so that an upgrade replaces none of its other grants", () => {
  expect(grants("bronze-shop", "Role")).toEqual([
    "CREATE_TABLE DESCRIBE on pp_dw_bronze",
    "ALTER DESCRIBE on pp_dw_bronze.*",
    "SELECT on pp_dw_bronze.*",
    "DATA_LOCATION_ACCESS on the bucket",
  ]);
});

test("Athena's results go to an unregistered bucket that analysts may write to, and they expire", async () => {
  const [{ WorkGroupConfiguration }] = resources("EtlCoreStack", "Athena::WorkGroup");
  const { host } = new URL(WorkGroupConfiguration.ResultConfiguration.OutputLocation);
  expect(host).not.toBe(BUCKET);
  expect(templates.EtlCoreStack.Resources[host].Properties.LifecycleConfiguration.Rules).toMatchObject([
    { ExpirationInDays: 7 },
  ]);
  const analyst = resources("EtlCoreStack", "IAM::ManagedPolicy");
  expect(await allows(analyst, "s3:PutObject", `arn:aws:s3:::${host}/athena-results/a.csv`)).toBe(true);
  expect(await allows(analyst, "s3:GetBucketLocation", `arn:aws:s3:::${host}`)).toBe(true);
  expect(await allows(analyst, "s3:PutObject", `arn:aws:s3:::${BUCKET}/athena-results/a.csv`)).toBe(false);
});
