import type { Construct } from "constructs";
import { jobsOf } from "../config/jobs";
import { EtlCoreStack } from "./core/core-stack";
import { DatasetStack } from "./dataset/dataset-stack";
import type { LakeDeployment } from "./lake-stack";
import { EtlPipelineStack } from "./pipeline/pipeline-stack";

/** Adds the core stack, one stack for each dataset, and the pipeline stack that runs the datasets. */
export function addStacks(scope: Construct, deployment: LakeDeployment) {
  const core = new EtlCoreStack(scope, deployment);
  const datasets = new Map(
    jobsOf(deployment.datasets).map((job) => [job.id, new DatasetStack(scope, deployment, job)]),
  );
  const pipeline = datasets.size ? new EtlPipelineStack(scope, deployment) : undefined;
  for (const stack of datasets.values()) {
    stack.addStackDependency(core);
    // A schedule must not fire before its jobs exist.
    pipeline?.addStackDependency(stack);
  }
  return { core, datasets, pipeline };
}
