// The Lambda function behind the alarm for overdue datasets. An alarm alone looks back a week at most.
import { GetObjectCommand, NoSuchKey, PutObjectCommand, S3Client } from "@aws-sdk/client-s3";
import { PublishCommand, SNSClient } from "@aws-sdk/client-sns";
import { OVERDUE_PATH, resultsPath } from "../config/names";
import { DOWNLOAD_AGAIN, dueAfter, type Timing } from "./due";

export interface WatchInput {
  bucket: string;
  namespace: string;
  /** The topic's ARN. */
  alerts: string;
  environment: string;
  /** In running order. */
  datasets: (Timing & { id: string })[];
}

/** The waits between a download's attempts, and one more for the attempts themselves. */
const PATIENCE_MINUTES = (DOWNLOAD_AGAIN.times + 1) * DOWNLOAD_AGAIN.minutes;

export async function handler({ bucket, namespace, alerts, environment, datasets }: WatchInput): Promise<string[]> {
  const s3 = new S3Client({ forcePathStyle: true });
  const read = (Key: string) =>
    s3.send(new GetObjectCommand({ Bucket: bucket, Key })).then(
      async ({ Body }) => (await Body?.transformToString()) ?? "",
      (error) => (error instanceof NoSuchKey ? "" : Promise.reject(error)),
    );
  const times = (marker: string) =>
    Promise.all(datasets.map(async ({ id }) => Date.parse(await read(`${resultsPath(id)}/${marker}`))));
  const [succeeded, unavailable] = [await times("_succeeded"), await times("_unavailable")];
  const overdue = datasets.flatMap(({ id }, place) => {
    const since = succeeded[place];
    if (!since) return [];
    const timings = datasets.map((each, at) => ({
      ...each,
      timeout_minutes: each.timeout_minutes + ((unavailable[at] ?? 0) > since ? PATIENCE_MINUTES : 0),
    }));
    return dueAfter(timings, place, new Date(since)) < Date.now() ? id : [];
  });
  // CloudWatch makes a metric of a log line in this form. Lambda's console.log would put a prefix before it.
  const CloudWatchMetrics = [{ Namespace: namespace, Dimensions: [[]], Metrics: [{ Name: "Overdue", Unit: "Count" }] }];
  const line = {
    _aws: { Timestamp: Date.now(), CloudWatchMetrics },
    Overdue: overdue.length,
    datasets: overdue.join(", "),
  };
  process.stdout.write(`${JSON.stringify(line)}\n`);

  // The alarm speaks only when its state changes, so it is silent about a second dataset.
  const before = await read(OVERDUE_PATH);
  const fresh = overdue.filter((id) => !before.split(", ").includes(id));
  if (fresh.length) {
    const Message = `Now overdue: ${fresh.join(", ")}\n\nSee why: lake status --env ${environment}`;
    await new SNSClient().send(new PublishCommand({ TopicArn: alerts, Subject: "A dataset is overdue", Message }));
  }
  if (line.datasets !== before)
    await s3.send(new PutObjectCommand({ Bucket: bucket, Key: OVERDUE_PATH, Body: line.datasets }));
  return overdue;
}
