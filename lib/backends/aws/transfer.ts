/** Uploads or copies one file to a bucket. A request is limited to 5 GB, so large files are sent in parts. */
import { createReadStream, type ReadStream, statSync } from "node:fs";
import {
  AbortMultipartUploadCommand,
  type CompletedPart,
  CompleteMultipartUploadCommand,
  CopyObjectCommand,
  CreateMultipartUploadCommand,
  HeadObjectCommand,
  PutObjectCommand,
  type S3Client,
  UploadPartCommand,
  UploadPartCopyCommand,
} from "@aws-sdk/client-s3";
import { withRetries } from "../../aws-clients";
import { awsError } from "../../aws-errors";
import { LakeError } from "../../errors";

interface Target {
  Bucket: string;
  Key: string;
}

/** Both ends are inclusive, as they are for S3 and for Node's streams. */
interface ByteRange {
  start: number;
  end: number;
}

type SendPart = (
  part: Target & { UploadId: string | undefined; PartNumber: number },
  range: ByteRange,
) => Promise<Pick<CompletedPart, "ETag" | "ChecksumCRC32">>;

// An upload may have 10,000 parts, so these suffice for 10 TB.
const PART_BYTES = 2 ** 30;

export async function uploadFile(s3: S3Client, path: string, target: Target, partBytes = PART_BYTES): Promise<void> {
  const { size } = statSync(path);
  // The SDK cannot send a stream twice, so each attempt reopens the file.
  const sendRange = <Reply>(range: ByteRange | undefined, send: (Body: ReadStream) => Promise<Reply>) =>
    withRetries(() => {
      const body = createReadStream(path, range);
      return send(body).finally(() => body.destroy());
    });
  if (size <= partBytes) {
    await sendRange(undefined, (Body) => s3.send(new PutObjectCommand({ ...target, Body, ContentLength: size })));
    return;
  }
  // The SDK adds a checksum to each part, and S3 requires the upload to declare that algorithm first.
  const hasChecksums = (await s3.config.requestChecksumCalculation()) === "WHEN_SUPPORTED";
  const upload = { ...target, ChecksumAlgorithm: hasChecksums ? ("CRC32" as const) : undefined };
  await sendInParts(s3, upload, splitIntoRanges(size, partBytes), async (part, range) => {
    const ContentLength = range.end - range.start + 1;
    const send = (Body: ReadStream) => s3.send(new UploadPartCommand({ ...part, Body, ContentLength }));
    const { ETag, ChecksumCRC32 } = await sendRange(range, send);
    return { ETag, ChecksumCRC32 };
  });
}

/** `source` is an s3:// URL. */
export async function copyObject(s3: S3Client, source: string, target: Target, partBytes = PART_BYTES): Promise<void> {
  const [, Bucket = "", Key = ""] = /^s3:\/\/([^/]+)\/(.*)$/s.exec(source) ?? [];
  const head = () => s3.send(new HeadObjectCommand({ Bucket, Key }));
  const { ContentLength: size = 0, ETag } = await withRetries(head).catch((error) => {
    // S3 gives no reason in its answer to a HEAD request.
    if (![403, 404].includes(error.$metadata?.httpStatusCode)) throw awsError(error);
    throw new LakeError(
      `${source} does not exist, or these credentials may not read it. Check the URL and your permissions.`,
    );
  });
  const CopySource = encodeURIComponent(`${Bucket}/${Key}`).replaceAll("%2F", "/");
  if (size <= partBytes) {
    await withRetries(() => s3.send(new CopyObjectCommand({ ...target, CopySource })));
    return;
  }
  await sendInParts(s3, target, splitIntoRanges(size, partBytes), async (part, { start, end }) => {
    // With the ETag, the copy fails if the source is replaced between two parts.
    const input = { ...part, CopySource, CopySourceRange: `bytes=${start}-${end}`, CopySourceIfMatch: ETag };
    const { CopyPartResult } = await withRetries(() => s3.send(new UploadPartCopyCommand(input)));
    return { ETag: CopyPartResult?.ETag };
  });
}

function splitIntoRanges(size: number, partBytes: number): ByteRange[] {
  const ranges: ByteRange[] = [];
  for (let start = 0; start < size; start += partBytes)
    ranges.push({ start, end: Math.min(start + partBytes, size) - 1 });
  return ranges;
}

async function sendInParts(
  s3: S3Client,
  target: Target & { ChecksumAlgorithm?: "CRC32" },
  ranges: ByteRange[],
  sendPart: SendPart,
): Promise<void> {
  const { UploadId } = await withRetries(() => s3.send(new CreateMultipartUploadCommand(target)));
  const upload = { Bucket: target.Bucket, Key: target.Key, UploadId };
  try {
    const Parts: CompletedPart[] = [];
    for (const range of ranges) {
      const PartNumber = Parts.length + 1;
      Parts.push({ PartNumber, ...(await sendPart({ ...upload, PartNumber }, range)) });
    }
    await withRetries(() => s3.send(new CompleteMultipartUploadCommand({ ...upload, MultipartUpload: { Parts } })));
  } catch (error) {
    // S3 bills for the parts of an unfinished upload. If this fails too, the first error is the one to report.
    await s3.send(new AbortMultipartUploadCommand(upload)).catch(() => undefined);
    throw error;
  }
}
