import { type CloudFormationClient, paginateListStackResources, type Stack } from "@aws-sdk/client-cloudformation";
import { EntityNotFoundException, GetDatabaseCommand, GlueClient, paginateGetTables } from "@aws-sdk/client-glue";
import { HeadBucketCommand, S3Client } from "@aws-sdk/client-s3";
import { clientOptions } from "../../aws-clients";
import { awsError } from "../../aws-errors";
import type { Deployment } from "../../config/environment";
import { CORE_STACK, DATASET_STACK_DESCRIPTION, databaseName, sharedNames, stackId } from "../../config/names";
import { LAYERS } from "../../config/schema/dataset-schema";
import { jobSpec } from "../../config/spec/job-spec";
import type { Finding } from "../../findings";
import { s3Options } from "../../warehouse/s3";

/** The facts that `lake doctor` has collected about an AWS account. */
export interface Account {
  id?: string;
  cloudFormation: CloudFormationClient;
  stacks: Stack[];
}

const problem = (text: string): Finding => ({ subject: "names", status: "problem", text });
const note = (text: string): Finding => ({ subject: "names", status: "note", text });
const bucketOf = (stack?: Stack) => stack?.Outputs?.find(({ OutputKey }) => OutputKey === "BucketName")?.OutputValue;

/** Finds names that a deployment needs but that are already taken, and tables that no dataset updates any more. */
export async function findNameConflicts(deployment: Deployment, account: Account): Promise<Finding[]> {
  // A stack that failed to be created has no resources.
  const stacks = account.stacks.filter(
    ({ StackStatus = "" }) => !/^(ROLLBACK|DELETE)_COMPLETE|^REVIEW/.test(StackStatus),
  );
  const checks = [checkBucket, checkDatabases, checkDynamoTables].map((check) =>
    check(deployment, { ...account, stacks }).catch((error) => [
      note(`Some names could not be checked. ${awsError(error).message}`),
    ]),
  );
  const findings = (await Promise.all(checks)).flat();
  return findings.length ? findings : [{ subject: "names", status: "ok", text: "No conflicts" }];
}

const findStack = ({ environment }: Deployment, stacks: Stack[], id: string) =>
  stacks.find(({ StackName }) => StackName === `${environment.etl_resource_prefix}-${stackId(id)}`);

async function checkBucket(deployment: Deployment, { id, stacks }: Account): Promise<Finding[]> {
  if (findStack(deployment, stacks, CORE_STACK)) return [];
  const { name, region, etl_resource_prefix } = deployment.environment;
  const Bucket = sharedNames(etl_resource_prefix, id).bucket;
  try {
    await new S3Client({ ...clientOptions(region), ...s3Options() }).send(new HeadBucketCommand({ Bucket }));
  } catch (error) {
    const status = (error as { $metadata?: { httpStatusCode?: number } }).$metadata?.httpStatusCode;
    if (status === 404) return [];
    if (status !== 301) throw error;
    return [problem(`The bucket ${Bucket} is in another region. Give ${name} another etl_resource_prefix.`)];
  }
  return [
    problem(
      `The bucket ${Bucket} is left from an earlier deploy. To keep it, run: npx cdk deploy --all -c env=${name} --import-existing-resources`,
    ),
  ];
}

async function checkDatabases(deployment: Deployment, { stacks }: Account): Promise<Finding[]> {
  const { name, region, database_prefix } = deployment.environment;
  const glue = new GlueClient(clientOptions(region));
  const core = findStack(deployment, stacks, CORE_STACK);
  const findings: Finding[] = [];
  for (const Name of LAYERS.map((layer) => databaseName(database_prefix, layer))) {
    const { Database } = await glue
      .send(new GetDatabaseCommand({ Name }))
      .catch((error) => (error instanceof EntityNotFoundException ? { Database: undefined } : Promise.reject(error)));
    if (!Database) continue;
    const bucket = Database.LocationUri?.split("/")[2];
    if (!core || (bucketOf(core) ?? bucket) !== bucket) {
      const owner = stacks.find((stack) => bucket && bucketOf(stack) === bucket);
      const ownership = owner ? `belongs to the lake of ${owner.StackName}` : "exists already, and is not this lake's";
      return [problem(`The database ${Name} ${ownership}. Give ${name} a different database_prefix in config.json.`)];
    }
    findings.push(...(await checkTables(deployment, stacks, glue, Name)));
  }
  return findings;
}

async function checkTables(
  deployment: Deployment,
  stacks: Stack[],
  client: GlueClient,
  database: string,
): Promise<Finding[]> {
  const expected = deployment.datasets
    .map((dataset) => jobSpec(deployment, dataset))
    .filter((spec) => spec.database === database)
    .flatMap(({ id, tables }) =>
      tables.flatMap(({ name, crawler, quarantine, is_registered_by_job }) => [
        { id, name, declared: !(crawler || is_registered_by_job) },
        ...(quarantine ? [{ id, name: quarantine.name, declared: !is_registered_by_job }] : []),
      ]),
    );
  const findings: Finding[] = [];
  for await (const { TableList = [] } of paginateGetTables({ client }, { DatabaseName: database })) {
    for (const { Name, Parameters, StorageDescriptor } of TableList) {
      const table = expected.find(({ name }) => name === Name);
      const crawled = Parameters?.UPDATED_BY_CRAWLER;
      const deleteHint = `To delete the table and keep its files, run: aws glue delete-table --database-name ${database} --name ${Name}`;
      if (crawled && !table)
        findings.push(note(`${database}.${Name} no longer belongs to a dataset, so its rows are stale. ${deleteHint}`));
      else if (crawled && table?.declared)
        findings.push(problem(`${table.id} declares ${database}.${Name}, which a crawler has made. ${deleteHint}`));
      else if (table?.declared && !findStack(deployment, stacks, table.id))
        findings.push(
          problem(
            `${table.id} declares ${database}.${Name}, which exists for ${StorageDescriptor?.Location || "something else"}. Before you deploy, delete the stack that made it, or else the table.`,
          ),
        );
    }
  }
  return findings;
}

/** DynamoDB table names have no prefix, so a second lake or a renamed dataset can ask for the same name. */
async function checkDynamoTables(
  deployment: Deployment,
  { cloudFormation: client, stacks }: Account,
): Promise<Finding[]> {
  const expected = deployment.datasets.filter(({ config }) => config.dynamodb_sync);
  const findings: Finding[] = [];
  for (const { StackName, Description } of expected.length ? stacks : []) {
    if (!Description?.startsWith(`${DATASET_STACK_DESCRIPTION}gold/`)) continue;
    for await (const { StackResourceSummaries = [] } of paginateListStackResources({ client }, { StackName })) {
      for (const { ResourceType, PhysicalResourceId: table } of StackResourceSummaries) {
        const dataset = expected.find(({ config }) => config.dynamodb_sync?.table === table);
        if (ResourceType !== "AWS::DynamoDB::Table" || !dataset) continue;
        if (findStack(deployment, stacks, dataset.id)?.StackName !== StackName)
          findings.push(
            problem(
              `The DynamoDB table ${table} belongs to ${StackName}. Change dynamodb_sync.table of ${dataset.id}, or delete that stack first.`,
            ),
          );
      }
    }
  }
  return findings;
}
