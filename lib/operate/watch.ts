// The Lambda function behind the alarm for overdue datasets. An alarm alone looks back a week at most.
import { GetObjectCommand, NoSuchKey, S3Client } from "@aws-sdk/client-s3";
import { resultsPath } from "../config/names";
import { dueAfter, type Timing } from "./due";

export interface WatchInput {
  bucket: string;
  namespace: string;
  /** In running order. */
  datasets: (Timing & { id: string })[];
}

export async function handler({ bucket, namespace, datasets }: WatchInput): Promise<string[]> {
  const s3 = new S3Client({ forcePathStyle: true });
  const overdue: string[] = [];
  for (const [place, { id }] of datasets.entries()) {
    const succeeded = await s3
      .send(new GetObjectCommand({ Bucket: bucket, Key: `${resultsPath(id)}/_succeeded` }))
      .then(
        ({ Body }) => Body?.transformToString(),
        (error) => (error instanceof NoSuchKey ? undefined : Promise.reject(error)),
      );
    if (succeeded && dueAfter(datasets, place, new Date(succeeded)) < Date.now()) overdue.push(id);
  }
  // CloudWatch makes a metric of a log line in this form. Lambda's console.log would put a prefix before it.
  const CloudWatchMetrics = [{ Namespace: namespace, Dimensions: [[]], Metrics: [{ Name: "Overdue", Unit: "Count" }] }];
  const line = {
    _aws: { Timestamp: Date.now(), CloudWatchMetrics },
    Overdue: overdue.length,
    datasets: overdue.join(", "),
  };
  process.stdout.write(`${JSON.stringify(line)}\n`);
  return overdue;
}
