// The Lambda function that finds overdue datasets. A CloudWatch alarm alone can look back at most one week.
import { GetObjectCommand, NoSuchKey, PutObjectCommand, S3Client } from "@aws-sdk/client-s3";
import { PublishCommand, SNSClient } from "@aws-sdk/client-sns";
import { OVERDUE_PATH, resultsPath } from "../config/names";
import { DOWNLOAD_RETRY, dueAfter, type Timing } from "./due";

export interface OverdueCheckInput {
  bucket: string;
  namespace: string;
  /** The ARN of the SNS topic for alerts. */
  alerts: string;
  environment: string;
  /** The datasets, in run order. */
  datasets: (Timing & { id: string })[];
}

/** Covers the waits between a download's retries, plus one more wait for the time that the attempts take. */
const RETRY_ALLOWANCE_MINUTES = (DOWNLOAD_RETRY.times + 1) * DOWNLOAD_RETRY.minutes;

export async function handler({
  bucket,
  namespace,
  alerts,
  environment,
  datasets,
}: OverdueCheckInput): Promise<string[]> {
  const s3 = new S3Client({ forcePathStyle: true });
  const read = (Key: string) =>
    s3.send(new GetObjectCommand({ Bucket: bucket, Key })).then(
      async ({ Body }) => (await Body?.transformToString()) ?? "",
      (error) => (error instanceof NoSuchKey ? "" : Promise.reject(error)),
    );
  const markerTimes = (marker: string) =>
    Promise.all(datasets.map(async ({ id }) => Date.parse(await read(`${resultsPath(id)}/${marker}`))));
  const succeeded = await markerTimes("_succeeded");
  const unavailable = await markerTimes("_unavailable");
  const overdue = datasets.flatMap(({ id }, index) => {
    const since = succeeded[index];
    if (!since) return [];
    const timings = datasets.map((timing, timingIndex) => ({
      ...timing,
      timeout_minutes: timing.timeout_minutes + ((unavailable[timingIndex] ?? 0) > since ? RETRY_ALLOWANCE_MINUTES : 0),
    }));
    return dueAfter(timings, index, new Date(since)) < Date.now() ? id : [];
  });
  // CloudWatch turns a log line in this format into a metric. Lambda's console.log would add a prefix to the line.
  const CloudWatchMetrics = [{ Namespace: namespace, Dimensions: [[]], Metrics: [{ Name: "Overdue", Unit: "Count" }] }];
  const metricLine = {
    _aws: { Timestamp: Date.now(), CloudWatchMetrics },
    Overdue: overdue.length,
    datasets: overdue.join(", "),
  };
  process.stdout.write(`${JSON.stringify(metricLine)}\n`);

  // The alarm notifies only when its state changes, so it would not report a second overdue dataset.
  const alreadyReported = await read(OVERDUE_PATH);
  const newlyOverdue = overdue.filter((id) => !alreadyReported.split(", ").includes(id));
  if (newlyOverdue.length) {
    const Message = `Now overdue: ${newlyOverdue.join(", ")}\n\nSee why: lake status --env ${environment}`;
    await new SNSClient().send(new PublishCommand({ TopicArn: alerts, Subject: "A dataset is overdue", Message }));
  }
  if (metricLine.datasets !== alreadyReported)
    await s3.send(new PutObjectCommand({ Bucket: bucket, Key: OVERDUE_PATH, Body: metricLine.datasets }));
  return overdue;
}
