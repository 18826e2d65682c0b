import { readdirSync, statSync } from "node:fs";
import { basename, join } from "node:path";
import { PutObjectCommand, type S3Client } from "@aws-sdk/client-s3";
import { onS3 } from "../../archive/files";
import { persistently } from "../../aws-clients";
import { seriesPath, uploadsPath } from "../../config/names";
import { LakeError } from "../../errors";
import type { RunListener, RunPlan } from "../backend";
import { copyObject, uploadFile } from "./transfer";

/** Puts a --source where the dataset's job may read it, and returns its address there. */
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

/** Puts each job's part of the plan, which an execution's input could not hold, and its files where it may read them. */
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
      for (const [number, [file, source]] of Object.entries(files).entries()) {
        if (source.startsWith(`s3://${Bucket}/${uploadsPath(name)}/`)) continue;
        if (done % 10 === 0) listener.progress(id, `uploading snapshot ${done + 1} of ${snapshots.length}`);
        const Key = `${uploadsPath(name)}/${plan.id}/${date}/${number}`;
        files[file] = source.startsWith("s3://")
          ? `s3://${Bucket}/${Key}`
          : await uploadSource(s3, Bucket, Key, source);
        if (source.startsWith("s3://")) await copyObject(s3, source, { Bucket, Key });
      }
    }
    const Key = `${seriesPath(id)}/${plan.id}.json`;
    await persistently(() => s3.send(new PutObjectCommand({ Bucket, Key, Body: JSON.stringify(part) })));
  }
}

/** The same for an import. The job's role cannot read another tool's bucket, so its table is copied. */
export async function uploadImport(s3: S3Client, Bucket: string, plan: RunPlan, listener: RunListener): Promise<void> {
  const [{ importing }, id] = [plan, plan.datasets[0]?.id ?? ""];
  if (!importing) return;
  listener.progress(id, "uploading its table");
  const [folder, given] = [`${seriesPath(id)}/${plan.id}`, importing.source.replace(/\/$/, "")];
  let source = await uploadSource(s3, Bucket, folder, given);
  if (given.startsWith("s3://")) {
    const files = (await onS3(given)).filter((file) => `${file}/`.startsWith(`${given}/`));
    if (!files.length) throw new LakeError(`${given} holds no files. Check the address.`);
    for (const file of files)
      await copyObject(s3, file, { Bucket, Key: `${folder}/${file.slice(given.length + 1) || basename(file)}` });
    source = `s3://${Bucket}/${folder}/`;
  }
  const Body = JSON.stringify({ ...importing, source });
  await persistently(() => s3.send(new PutObjectCommand({ Bucket, Key: `${folder}.json`, Body })));
}
