import { randomBytes } from "node:crypto";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { buffer } from "node:stream/consumers";
import { S3Client } from "@aws-sdk/client-s3";
import { clientOptions } from "../../lib/aws-clients";
import { copyObject, uploadFile } from "../../lib/backends/aws/transfer";
import { uploadBackfill } from "../../lib/backends/aws/uploads";
import { FakeAws } from "../support/aws";
import { temporaryFolder } from "../support/project";

describe("against moto, with the smallest parts that S3 allows", () => {
  const PART_BYTES = 5 * 2 ** 20;
  const aws = new FakeAws();
  const text = randomBytes(PART_BYTES * 0.6).toString("hex");
  const path = join(temporaryFolder(), "large.csv");
  const target = (Key) => ({ Bucket: "lake", Key });
  const parts = () => aws.calls.filter(({ url }) => url.includes("partNumber="));
  let s3;

  beforeAll(async () => {
    await aws.start();
    await aws.fetch("s3", "/lake", { method: "PUT" });
    const settings = { endpoint: aws.url, forcePathStyle: true, requestChecksumCalculation: "WHEN_REQUIRED" };
    s3 = new S3Client({ ...clientOptions("us-east-1"), ...settings });
    writeFileSync(path, text);
  });
  afterAll(() => aws.stop());

  test("a file is uploaded and copied in parts, and arrives whole", async () => {
    await uploadFile(s3, path, target("a b+é.csv"), PART_BYTES);
    await copyObject(s3, "s3://lake/a b+é.csv", target("copy.csv"), PART_BYTES);
    expect(parts()).toHaveLength(4);
    expect((await aws.fetch("s3", "/lake/copy.csv")) === text).toBe(true);
  });

  test("a small file is copied in one request", async () => {
    aws.calls = [];
    await aws.fetch("s3", "/lake/small.csv", { method: "PUT", body: "k\n1\n" });
    await copyObject(s3, "s3://lake/small.csv", target("small-copy.csv"));
    expect([parts(), await aws.fetch("s3", "/lake/small-copy.csv")]).toEqual([[], "k\n1\n"]);
  });

  test("a source that does not exist is named", async () => {
    await expect(copyObject(s3, "s3://lake/absent.csv", target("x"))).rejects.toThrow("absent.csv does not exist");
  });

  test("a transfer that fails leaves no parts behind", async () => {
    aws.fault = ({ url }) => url.includes("partNumber=2") && { status: 403, type: "AccessDenied" };
    await expect(uploadFile(s3, path, target("failed.csv"), PART_BYTES)).rejects.toHaveProperty("name", "AccessDenied");
    expect(await aws.fetch("s3", "/lake?uploads")).not.toContain("failed.csv");
  });
});

test("where the SDK adds checksums, as it does on AWS, an upload announces them and lists each part's", async () => {
  const path = join(temporaryFolder(), "a.csv");
  writeFileSync(path, "k\n1\n");
  const inputs = [];
  const send = async ({ input }) => {
    inputs.push(input);
    if (input.Body) await buffer(input.Body);
    return { ETag: `tag ${input.PartNumber}`, ChecksumCRC32: `sum ${input.PartNumber}` };
  };
  const { config } = new S3Client(clientOptions("us-east-1"));
  await uploadFile({ config, send }, path, { Bucket: "lake", Key: "a.csv" }, 2);
  expect(inputs[0].ChecksumAlgorithm).toBe("CRC32");
  expect(inputs.at(-1).MultipartUpload.Parts).toEqual([
    { PartNumber: 1, ETag: "tag 1", ChecksumCRC32: "sum 1" },
    { PartNumber: 2, ETag: "tag 2", ChecksumCRC32: "sum 2" },
  ]);
});

test("a backfill copies a file of 6 GB in ranges that S3 accepts", async () => {
  const ranges = [];
  const send = async ({ input }) => {
    if (input.CopySource) ranges.push(input.CopySourceRange);
    return { ContentLength: 6e9 };
  };
  const given = { "2026-01-05": { files: { "a.csv": "s3://archive/a.csv" } } };
  const plan = { id: "run", datasets: [{ id: "bronze/a", name: "a" }], backfill: { "bronze/a": { given } } };
  await uploadBackfill({ send }, "lake", plan, { progress() {} });
  expect([ranges.length, ranges[0], ranges[5]]).toEqual([6, "bytes=0-1073741823", "bytes=5368709120-5999999999"]);
});
