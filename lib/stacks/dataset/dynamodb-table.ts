import { RemovalPolicy } from "aws-cdk-lib";
import { AttributeType, BillingMode, Table } from "aws-cdk-lib/aws-dynamodb";
import type { IGrantable } from "aws-cdk-lib/aws-iam";
import type { JobSpec } from "../../config/spec/job-types";
import { acknowledgeFinding, allow, type LakeStack } from "../lake-stack";

/**
 * Adds the DynamoDB table for `dynamodb_sync`. Its keys are strings, because column types are not known until the first
 * load.
 */
export function addDynamoTable(
  stack: LakeStack,
  { table, key }: NonNullable<JobSpec["dynamodb"]>,
  jobRole: IGrantable,
): Table {
  const [partitionKey, sortKey] = Object.keys(key).map((name) => ({ name, type: AttributeType.STRING }));
  const dynamoTable = new Table(stack, "Mirror", {
    tableName: table,
    partitionKey: partitionKey as NonNullable<typeof partitionKey>,
    sortKey,
    billingMode: BillingMode.PAY_PER_REQUEST,
    encryptionKey: stack.key,
    removalPolicy: RemovalPolicy.DESTROY,
  });
  acknowledgeFinding(dynamoTable, "DDB3", "The table is a copy of a gold table, and the next run refills it.");
  allow(jobRole, ["dynamodb:DescribeTable", "dynamodb:Scan", "dynamodb:BatchWriteItem"], [dynamoTable.tableArn]);
  return dynamoTable;
}
