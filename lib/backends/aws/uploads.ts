import { readdirSync, statSync } from "node:fs";
import { basename, join } from "node:path";
import { PutObjectCommand, type S3Client } from "@aws-sdk/client-s3";
import { listS3Objects } from "../../archive/files";
import { withRetries } from "../../aws-clients";
import type { Job } from "../../config/jobs";
import { seriesPath, uploadsPath } from "../../config/names";
import type { Selection } from "../../config/spec/job-types";
import { LakeError } from "../../errors";
import type { RunListener, RunPlan } from "../backend";
import { copyObject, uploadFile } from "./transfer";

/** Uploads a --source to a location that the dataset's job can read, and returns the s3:// URL. */
export async function uploadSource(s3: S3Client, Bucket: string, folder: string, source: string): Promise<string> {
  if (source.startsWith("s3://")) return source;
  if (/^https?:\/\//.test(source)) {
    // A URL may hold a token, and an execution's input and a job's arguments are both logged.
    await s3.send(new PutObjectCommand({ Bucket, Key: `${folder}/_source.url`, Body: source }));
    return `s3://${Bucket}/${folder}/_source.url`;
  }
  const put = (path: string, name: string) => uploadFile(s3, path, { Bucket, Key: `${folder}/${name}` });
  if (statSync(source).isDirectory()) {
    for (const name of readdirSync(source, { recursive: true, encoding: "utf8" })) {
      if (!/(^|\/)\./.test(name) && statSync(join(source, name)).isFile()) await put(join(source, name), name);
    }
    return `s3://${Bucket}/${folder}/`;
  }
  await put(source, basename(source));
  return `s3://${Bucket}/${folder}/${basename(source)}`;
}

/** Uploads each job's part of a backfill plan, which is too large for an execution's input, and its files. */
export async function uploadBackfill(
  s3: S3Client,
  Bucket: string,
  plan: RunPlan,
  listener: RunListener,
): Promise<void> {
  for (const { id, name } of plan.datasets) {
    const part = structuredClone(plan.backfill?.[id]);
    if (!part) continue;
    const snapshots = Object.entries(part.given);
    for (const [done, [date, { files }]] of snapshots.entries()) {
      for (const [fileIndex, [file, source]] of Object.entries(files).entries()) {
        if (source.startsWith(`s3://${Bucket}/${uploadsPath(name)}/`)) continue;
        if (done % 10 === 0) listener.progress(id, `uploading snapshot ${done + 1} of ${snapshots.length}`);
        const Key = `${uploadsPath(name)}/${plan.id}/${date}/${fileIndex}`;
        if (source.startsWith("s3://")) {
          await copyObject(s3, source, { Bucket, Key });
          files[file] = `s3://${Bucket}/${Key}`;
        } else {
          files[file] = await uploadSource(s3, Bucket, Key, source);
        }
      }
    }
    await uploadPlan(s3, Bucket, plan, id, part);
  }
}

/**
 * Uploads a selection for each job that needs more than the execution's input: a run of some of its tables, a member's
 * source, or --force-only. Returns whether the plan leaves out any table of a many-table dataset.
 */
export async function uploadSelections(
  s3: S3Client,
  Bucket: string,
  plan: RunPlan,
  jobs: Job[],
  sources: Record<string, string>,
): Promise<boolean> {
  let isAnyPartial = false;
  for (const job of jobs) {
    const ids = job.datasets.filter((dataset) => plan.datasets.includes(dataset)).map(({ id }) => id);
    const withSource = job.hasManyTables ? ids.filter((id) => sources[id]) : [];
    const selection: Selection = {
      datasets: ids,
      forced: ids.filter((id) => plan.forced?.includes(id)),
      sources: Object.fromEntries(withSource.map((id) => [id, sources[id] ?? ""])),
    };
    const isPartial = ids.length < job.datasets.length && job.hasManyTables;
    isAnyPartial ||= isPartial;
    if (!ids.length || !(isPartial || selection.forced.length || withSource.length)) continue;
    const Key = `${seriesPath(job.id)}/${plan.id}.selection.json`;
    await withRetries(() => s3.send(new PutObjectCommand({ Bucket, Key, Body: JSON.stringify(selection) })));
  }
  return isAnyPartial;
}

/** Uploads a dataset's part of the plan to the place where its job looks for it. */
export async function uploadPlan(s3: S3Client, Bucket: string, plan: RunPlan, id: string, part: object): Promise<void> {
  const Key = `${seriesPath(id)}/${plan.id}.json`;
  await withRetries(() => s3.send(new PutObjectCommand({ Bucket, Key, Body: JSON.stringify(part) })));
}

/**
 * Uploads the plan and the table of an import. The job's role cannot read another tool's bucket, so it needs a copy.
 */
export async function uploadImport(s3: S3Client, Bucket: string, plan: RunPlan, listener: RunListener): Promise<void> {
  const { importing } = plan;
  const id = plan.datasets[0]?.id ?? "";
  if (!importing) return;
  listener.progress(id, "uploading its table");
  const folder = `${seriesPath(id)}/${plan.id}`;
  const original = importing.source.replace(/\/$/, "");
  let source = await uploadSource(s3, Bucket, folder, original);
  if (original.startsWith("s3://")) {
    const files = (await listS3Objects(original)).filter((file) => `${file}/`.startsWith(`${original}/`));
    if (!files.length) throw new LakeError(`${original} holds no files. Check the URL.`);
    for (const file of files)
      await copyObject(s3, file, { Bucket, Key: `${folder}/${file.slice(original.length + 1) || basename(file)}` });
    source = `s3://${Bucket}/${folder}/`;
  }
  await uploadPlan(s3, Bucket, plan, id, { ...importing, source });
}
