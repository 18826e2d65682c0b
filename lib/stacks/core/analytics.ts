import { CfnOutput, Duration, RemovalPolicy } from "aws-cdk-lib";
import { CfnNamedQuery, CfnWorkGroup } from "aws-cdk-lib/aws-athena";
import { ManagedPolicy, PolicyStatement } from "aws-cdk-lib/aws-iam";
import { BlockPublicAccess, Bucket, BucketEncryption, ObjectOwnership } from "aws-cdk-lib/aws-s3";
import { Construct } from "constructs";
import { databaseName, QUERY_RESULTS_PATH } from "../../config/names";
import type { Project } from "../../config/project";
import { GET_DATA_ACCESS, LakeFormationGrants } from "../lake-formation";
import { acknowledgeFinding, type LakeStack } from "../lake-stack";

/** Returns example queries, by name, for the project's first history table. */
export function exampleQueries({ config, datasets }: Project): Record<string, string> {
  const gold = databaseName(config.database_prefix, "gold");
  const history = datasets.find((dataset) => dataset.config.temporal_config);
  if (!history) return { "Gold tables": `SHOW TABLES IN ${gold}` };
  const table = `${gold}."${history.tables[0]?.name}"`;
  const weekAgo = "current_date - INTERVAL '7' DAY";
  const hasDayGrain = history.config.temporal_config?.grain === "day";
  const startDate = hasDayGrain ? "active_from" : "date(active_from)";
  const endedToday = hasDayGrain
    ? "active_to = current_date - INTERVAL '1' DAY"
    : "date(active_to + INTERVAL '0.001' SECOND) = current_date";
  return {
    "Current rows": `SELECT * FROM ${table} WHERE status = 'current' LIMIT 100`,
    "Rows as of a day": `SELECT * FROM ${table} WHERE ${weekAgo} BETWEEN active_from AND active_to LIMIT 100`,
    "Changes of today": `SELECT * FROM ${table} WHERE ${startDate} = current_date OR ${endedToday}`,
    "New versions by day": `SELECT ${startDate}, count(*) AS versions FROM ${table} GROUP BY ${startDate} ORDER BY ${startDate} DESC`,
  };
}

/** Creates the Athena workgroup, its saved queries, and a managed policy for analysts who may read the gold layer. */
export class Analytics extends Construct {
  readonly analystPolicy: ManagedPolicy;

  constructor(stack: LakeStack) {
    super(stack, "Analytics");
    const gold = databaseName(stack.deployment.config.database_prefix, "gold");
    const { lake_formation } = stack.deployment.environment;
    const resultsBucket = lake_formation?.bucket_registered ? this.addResultsBucket(stack) : stack.names.bucket;
    const resultsArn = `arn:${stack.partition}:s3:::${resultsBucket}`;
    const workgroup = new CfnWorkGroup(this, "Workgroup", {
      name: stack.names.workgroup,
      // Without this option, a workgroup that has run a query cannot be deleted.
      recursiveDeleteOption: true,
      workGroupConfiguration: {
        enforceWorkGroupConfiguration: true,
        bytesScannedCutoffPerQuery: Math.round(stack.deployment.environment.athena_scan_limit_gb * 2 ** 30),
        engineVersion: { selectedEngineVersion: "Athena engine version 3" },
        resultConfiguration: {
          outputLocation: `s3://${resultsBucket}/${QUERY_RESULTS_PATH}/`,
          encryptionConfiguration: stack.key
            ? { encryptionOption: "SSE_KMS", kmsKey: stack.key.keyArn }
            : { encryptionOption: "SSE_S3" },
        },
      },
    });
    for (const [name, queryString] of Object.entries(exampleQueries(stack.deployment))) {
      new CfnNamedQuery(this, name, { name, queryString, database: gold, workGroup: workgroup.ref });
    }

    const statement = (service: string, actions: string, resources: string[]) =>
      new PolicyStatement({ actions: actions.split(" ").map((action) => `${service}:${action}`), resources });
    this.analystPolicy = new ManagedPolicy(this, "AnalystPolicy", {
      managedPolicyName: `${stack.prefix}-analyst`,
      description: "Query the gold tables with Athena",
      statements: [
        statement(
          "athena",
          "GetWorkGroup StartQueryExecution StopQueryExecution GetQueryExecution BatchGetQueryExecution ListQueryExecutions GetQueryResults GetQueryResultsStream GetNamedQuery BatchGetNamedQuery ListNamedQueries GetQueryRuntimeStatistics GetPreparedStatement ListPreparedStatements ListTagsForResource",
          [stack.arn("athena", `workgroup/${stack.names.workgroup}`)],
        ),
        // The console's query editor calls these actions to fill its menus. They do not support resource-level
        // permissions.
        statement("athena", "ListWorkGroups ListDataCatalogs ListEngineVersions", ["*"]),
        statement("glue", "GetCatalog GetCatalogs", [stack.arn("glue", "catalog")]),
        statement("athena", "GetDataCatalog GetDatabase ListDatabases GetTableMetadata ListTableMetadata", [
          stack.arn("athena", "datacatalog/AwsDataCatalog"),
        ]),
        statement(
          "glue",
          "GetDatabase GetDatabases GetTable GetTables GetPartition GetPartitions BatchGetPartition",
          stack.catalogArns(gold, ["*"]),
        ),
        statement("s3", "ListBucket GetBucketLocation", [...new Set([stack.bucketArn(), resultsArn])]),
        statement("s3", "GetObject", [stack.bucketArn("gold/*")]),
        statement("s3", "GetObject PutObject AbortMultipartUpload ListMultipartUploadParts", [
          `${resultsArn}/${QUERY_RESULTS_PATH}/*`,
        ]),
      ],
    });
    stack.allowKey(this.analystPolicy, "write");
    if (lake_formation)
      this.analystPolicy.addStatements(new PolicyStatement({ actions: [GET_DATA_ACCESS], resources: ["*"] }));
    for (const arn of lake_formation?.analysts ?? []) LakeFormationGrants.of(stack)?.grantSelect(arn, arn, gold);
    acknowledgeFinding(
      this.analystPolicy,
      "IAM5",
      "Analysts read every gold table and write only their query results. Some actions do not support resource-level permissions.",
    );
  }

  /**
   * Adds a bucket for query results and returns its name. Athena's results must not be in a location that is registered
   * with Lake Formation.
   */
  private addResultsBucket(stack: LakeStack): string {
    const bucket = new Bucket(this, "Results", {
      encryption: BucketEncryption.S3_MANAGED,
      enforceSSL: true,
      blockPublicAccess: BlockPublicAccess.BLOCK_ALL,
      objectOwnership: ObjectOwnership.BUCKET_OWNER_ENFORCED,
      // CloudFormation cannot delete a bucket that still holds results.
      removalPolicy: RemovalPolicy.RETAIN_ON_UPDATE_OR_DELETE,
      lifecycleRules: [{ expiration: Duration.days(7), abortIncompleteMultipartUploadAfter: Duration.days(2) }],
    });
    acknowledgeFinding(bucket, "S1", "The bucket holds only query results, and CloudTrail records the queries.");
    new CfnOutput(stack, "QueryResultsBucketName", { value: bucket.bucketName });
    return bucket.bucketName;
  }
}
