import { copyFileSync, mkdirSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { IgnoreMode, type Stack, Stage } from "aws-cdk-lib";
import { Asset } from "aws-cdk-lib/aws-s3-assets";
import type { JobSpec } from "../../config/spec/job-types";
import { PACKAGE_ROOT } from "../../package-root";

/** The zips on a job's Python path: the runtime, and where it reads files, the libraries that Glue lacks. */
export function pythonAssets(stack: Stack, { source }: JobSpec): Asset[] {
  // A zip holds a folder's contents, and Python needs the package's own folder in it.
  const exclude = ["/*", "!/runtime", "!/medallion_lake", "__pycache__", ".*"];
  const runtime = new Asset(stack, "Runtime", {
    path: join(PACKAGE_ROOT, "shared"),
    exclude,
    ignoreMode: IgnoreMode.GIT,
  });
  return source && !source.kafka ? [runtime, ...wheelAssets(stack)] : [runtime];
}

/** A wheel of pure Python can be imported as it is, with no pip and no network. Glue wants it named as a zip. */
function wheelAssets(stack: Stack): Asset[] {
  const [wheelFolder, outputFolder] = [
    join(PACKAGE_ROOT, "wheels"),
    join(Stage.of(stack)?.outdir ?? "cdk.out", "wheels"),
  ];
  mkdirSync(outputFolder, { recursive: true });
  return readdirSync(wheelFolder).map((file) => {
    const path = join(outputFolder, file.replace(/whl$/, "zip"));
    copyFileSync(join(wheelFolder, file), path);
    return new Asset(stack, `Wheel-${file.split("-")[0]}`, { path });
  });
}
