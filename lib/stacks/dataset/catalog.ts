import { CfnCrawler, CfnTable } from "aws-cdk-lib/aws-glue";
import type { JobSpec } from "../../config/spec/job-types";
import { acknowledgeFinding, type LakeStack } from "../lake-stack";

/** Registers a dataset's tables in the Glue catalog for Athena. Either a crawler or this stack owns each entry. */
export function addCatalog(stack: LakeStack, { database, tables }: JobSpec): void {
  for (const table of tables) {
    if (table.crawler) addCrawler(stack, database, table.crawler, table);
    else declareTable(stack, database, table);
    if (table.quarantine) declareTable(stack, database, table.quarantine);
  }
}

interface NamedPath {
  name: string;
  path: string;
}

/** Each table gets its own crawler, because a crawler that is given sibling folders may merge them into one table. */
function addCrawler(stack: LakeStack, database: string, name: string, table: NamedPath): void {
  const crawler = new CfnCrawler(stack, `Crawler-${table.name}`, {
    name,
    role: stack.formatArn({ service: "iam", region: "", resource: "role", resourceName: stack.names.crawlerRole }),
    databaseName: database,
    targets: {
      deltaTargets: [{ deltaTables: [stack.location(table.path)], createNativeDeltaTable: true, writeManifest: false }],
    },
    recrawlPolicy: { recrawlBehavior: "CRAWL_EVERYTHING" },
    schemaChangePolicy: { updateBehavior: "UPDATE_IN_DATABASE", deleteBehavior: "LOG" },
  });
  acknowledgeFinding(crawler, "GL1", "CloudWatch encrypts logs at rest, and a crawler logs only names.");
}

/**
 * Declares a table with a placeholder column, which the job replaces with the real columns
 * (shared/runtime/aws/catalog.py). The definition must not depend on the dataset's config, because a CloudFormation
 * update would erase the real columns.
 */
function declareTable(stack: LakeStack, database: string, { name, path }: NamedPath): void {
  const location = stack.location(path).replace(/\/$/, "");
  new CfnTable(stack, `Table-${name}`, {
    catalogId: stack.account,
    databaseName: database,
    tableInput: {
      name,
      tableType: "EXTERNAL_TABLE",
      parameters: { EXTERNAL: "TRUE", "spark.sql.sources.provider": "delta", table_type: "delta" },
      storageDescriptor: {
        location,
        columns: [{ name: "col", type: "array<string>" }],
        inputFormat: "org.apache.hadoop.mapred.SequenceFileInputFormat",
        outputFormat: "org.apache.hadoop.hive.ql.io.HiveSequenceFileOutputFormat",
        serdeInfo: {
          serializationLibrary: "org.apache.hadoop.hive.serde2.lazy.LazySimpleSerDe",
          parameters: { "serialization.format": "1", path: location },
        },
      },
    },
  });
}
