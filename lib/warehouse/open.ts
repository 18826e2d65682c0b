import { join } from "node:path";
import type { Project } from "../config/project";
import { cacheFolder, sha256 } from "../toolchain/cache";
import type { S3Access } from "./s3";

/** A warehouse in a local folder or at an s3:// URL, with everything that this machine needs to access it. */
export interface Warehouse {
  location: string;
  /** The local folder that holds the warehouse's lock and logs. */
  home: string;
  s3?: S3Access;
}

export async function openWarehouse(project: Project, location: string, forWriting: boolean): Promise<Warehouse> {
  if (!location.startsWith("s3://")) return { location, home: location };
  const { connectToBucket } = await import("./s3");
  return {
    location,
    home: join(cacheFolder(), "warehouses", sha256(location).slice(0, 12)),
    s3: await connectToBucket(project, location, forWriting),
  };
}

/** Returns the Spark settings for s3:// URLs. The credentials come from environment variables. */
export function s3Settings({ region, endpoint }: Omit<S3Access, "variables">): Record<string, string> {
  return {
    "spark.hadoop.fs.s3.impl": "org.apache.hadoop.fs.s3a.S3AFileSystem",
    "spark.hadoop.fs.s3a.aws.credentials.provider": "com.amazonaws.auth.EnvironmentVariableCredentialsProvider",
    "spark.hadoop.fs.s3a.endpoint.region": region,
    "spark.hadoop.fs.s3a.directory.marker.retention": "keep",
    ...(endpoint && { "spark.hadoop.fs.s3a.endpoint": endpoint, "spark.hadoop.fs.s3a.path.style.access": "true" }),
  };
}
