import { AthenaClient } from "@aws-sdk/client-athena";
import { EntityNotFoundException, GetDatabaseCommand, GetJobRunsCommand, GlueClient } from "@aws-sdk/client-glue";
import { HeadObjectCommand, NotFound, S3Client } from "@aws-sdk/client-s3";
import { SFNClient, StartExecutionCommand, StateMachineDoesNotExist, StopExecutionCommand } from "@aws-sdk/client-sfn";
import { GetCallerIdentityCommand, STSClient } from "@aws-sdk/client-sts";
import { clientOptions, withRetries } from "../../aws-clients";
import { awsError, notDeployed, requireAccount } from "../../aws-errors";
import type { Deployment } from "../../config/environment";
import { connectedGroups } from "../../config/graph";
import { jobsOf } from "../../config/jobs";
import { databaseName, jobName, resultsPath, sharedNames, uploadsPath } from "../../config/names";
import { openWarehouse, type Warehouse } from "../../warehouse/open";
import { localQuery, type QueryPart } from "../../warehouse/read";
import { s3Options } from "../../warehouse/s3";
import type { Backend, Crash, RunListener, RunPlan } from "../backend";
import { AthenaQuery } from "./athena";
import { followExecution, parseRunArgument } from "./execution";
import { uploadBackfill, uploadImport, uploadPlan, uploadSelections, uploadSource } from "./uploads";

const needsDeltaLog = (sql: string) =>
  /\b(version|timestamp)\s+as\s+of\s|\btable_changes\s*\(/i.test(
    sql.replace(/'[^']*'|"[^"]*"|--.*|\/\*[\s\S]*?\*\//g, " "),
  );

/** The backend for a deployed environment. A run is an execution of the pipeline, and a query goes to Athena. */
export class AwsBackend implements Backend {
  private readonly options: ReturnType<typeof clientOptions>;
  private readonly prefix: string;
  private readonly sfn: SFNClient;
  private pipeline?: { arn: string; bucket: string };
  private execution?: Promise<string | undefined>;
  private athena?: AthenaQuery;

  constructor(private readonly deployment: Deployment) {
    this.prefix = deployment.config.etl_resource_prefix;
    this.options = clientOptions(deployment.environment.region);
    this.sfn = new SFNClient(this.options);
  }

  async prepare(): Promise<void> {
    await this.findPipeline().catch((error) => Promise.reject(awsError(error)));
  }

  async run(plan: RunPlan, listener: RunListener): Promise<void> {
    try {
      const { arn: stateMachineArn, bucket } = await this.findPipeline();
      // The files of a backfill or an import may be in a bucket of another region.
      const s3 = new S3Client({ ...this.options, ...s3Options(), followRegionRedirects: true });
      const sources: Record<string, string> = {};
      for (const { id, name } of plan.datasets) {
        const url = plan.sources.get(id)?.url;
        if (!url) continue;
        listener.progress(id, "uploading its source");
        sources[id] = await uploadSource(s3, bucket, `${uploadsPath(name)}/${plan.id}`, url);
      }
      await uploadBackfill(s3, bucket, plan, listener);
      await uploadImport(s3, bucket, plan, listener);
      for (const [id, part] of Object.entries(plan.accepting ?? {})) await uploadPlan(s3, bucket, plan, id, part);
      const jobs = jobsOf(this.deployment.datasets);
      const isExact = await uploadSelections(s3, bucket, plan, jobs, sources);
      const requested = jobsOf(plan.backfill || isExact ? plan.datasets : plan.named);
      const input = JSON.stringify({
        datasets: requested.map(({ id }) => id),
        ...(isExact && { exact: true }),
        date: plan.date,
        sources: Object.fromEntries(jobs.flatMap(({ id }) => (sources[id] ? [[id, sources[id]]] : []))),
        force: plan.force,
        action: plan.action,
        dry_run: plan.dryRun,
        to: plan.to,
        no_reuse: plan.noReuse,
        full_refresh: plan.fullRefresh,
        repair_follows: plan.repairFollows,
      });
      // Starting an execution twice with the same name is idempotent, so this call is safe to retry.
      this.execution = withRetries(() =>
        this.sfn.send(new StartExecutionCommand({ stateMachineArn, name: plan.id, input })),
      ).then(({ executionArn }) => executionArn);
      const execution = {
        sfn: this.sfn,
        s3,
        glue: new GlueClient(this.options),
        arn: (await this.execution) ?? "",
        bucket,
        prefix: this.prefix,
        environment: this.deployment.environment.name,
      };
      await followExecution(execution, plan, connectedGroups(jobs), listener);
      this.execution = undefined;
    } catch (error) {
      if (error instanceof StateMachineDoesNotExist)
        throw await this.notFoundError(`state machine ${sharedNames(this.prefix).pipeline}`);
      throw awsError(error);
    }
  }

  async *query(sql: string): AsyncIterable<QueryPart> {
    // Athena has neither time travel nor a change feed for Delta.
    if (needsDeltaLog(sql)) return yield* localQuery(this.deployment, await this.warehouse(), sql);
    const { workgroup } = sharedNames(this.prefix);
    try {
      // A workgroup's name does not include the account, so check that the credentials are for the right account.
      if (this.deployment.environment.account) await this.verifyCaller();
      this.athena = new AthenaQuery(new AthenaClient(this.options), workgroup);
      yield* this.athena.run(sql);
    } catch (error) {
      if (/workgroup.*(not found|not exist)/i.test(String(error)))
        throw notDeployed(this.deployment.environment.name, `Athena has no workgroup ${workgroup}`);
      throw awsError(error);
    }
  }

  async warehouse(): Promise<Warehouse> {
    const { bucket } = await this.findPipeline().catch((error) => Promise.reject(awsError(error)));
    return openWarehouse(this.deployment, `s3://${bucket}`, false);
  }

  async lastCrash(id: string): Promise<Crash | undefined> {
    const { JobRuns = [] } = await new GlueClient(this.options)
      .send(new GetJobRunsCommand({ JobName: jobName(this.prefix, id), MaxResults: 20 }))
      .catch((error) => (error instanceof EntityNotFoundException ? { JobRuns: [] } : Promise.reject(awsError(error))));
    const run = JobRuns.find((jobRun) => (parseRunArgument(jobRun).action ?? "load") === "load");
    if (!run?.StartedOn || !["FAILED", "TIMEOUT", "ERROR", "EXPIRED"].includes(run.JobRunState ?? "")) return undefined;
    // A many-table job fails for any one table, and its result then has the outcome of each.
    const hasManyTables = this.deployment.datasets.some(({ parent }) => parent?.id === id);
    if (hasManyTables && run.JobRunState === "FAILED" && (await this.hasResult(id, parseRunArgument(run).run_id)))
      return undefined;
    return {
      started_at: run.StartedOn.toISOString(),
      reason: `Glue reports ${run.JobRunState}. ${run.ErrorMessage ?? ""}`.trim(),
    };
  }

  /** Ctrl-C stops a run. A closed terminal or a lost network leaves it running. */
  async close(signal?: NodeJS.Signals): Promise<string | undefined> {
    try {
      if (await this.athena?.cancel()) return "The query was cancelled.";
      const executionArn = await this.execution?.catch(() => undefined);
      if (!executionArn || !signal) return undefined;
      if (signal !== "SIGINT") return `The run continues on AWS: ${executionArn}`;
      await this.sfn.send(new StopExecutionCommand({ executionArn, cause: "Ctrl-C in lake run" }));
      return "The run on AWS was stopped. Each table is as its last finished load left it.";
    } catch (error) {
      return `It could not be stopped on AWS. ${awsError(error).message}`;
    }
  }

  private async hasResult(id: string, runId?: string): Promise<boolean> {
    const { bucket } = await this.findPipeline();
    const head = new HeadObjectCommand({ Bucket: bucket, Key: `${resultsPath(id)}/${runId}.json` });
    return new S3Client({ ...this.options, ...s3Options() }).send(head).then(
      () => true,
      (error) => (error instanceof NotFound ? false : Promise.reject(awsError(error))),
    );
  }

  /** Finds the pipeline and the bucket, using only calls that the analyst policy allows. */
  private async findPipeline(): Promise<{ arn: string; bucket: string }> {
    if (this.pipeline) return this.pipeline;
    const region = await this.sfn.config.region();
    const { partition, account } = await this.verifyCaller();
    const { pipeline, bucket } = sharedNames(this.prefix, account);
    // A CDK app may supply an existing bucket, so the bucket's name is read from the gold database's location.
    const Name = databaseName(this.deployment.config.database_prefix, "gold");
    const { Database } = await new GlueClient(this.options)
      .send(new GetDatabaseCommand({ Name }))
      .catch(async (error) => {
        throw error instanceof EntityNotFoundException ? await this.notFoundError(`database ${Name}`) : error;
      });
    this.pipeline = {
      arn: `arn:${partition}:states:${region}:${account}:stateMachine:${pipeline}`,
      bucket: Database?.LocationUri?.split("/")[2] ?? bucket,
    };
    return this.pipeline;
  }

  private async verifyCaller(): Promise<{ partition?: string; account?: string }> {
    const { Account, Arn } = await new STSClient(this.options).send(new GetCallerIdentityCommand());
    requireAccount(this.deployment.environment, Account);
    return { partition: Arn?.split(":")[1], account: Account };
  }

  private async notFoundError(resource: string): Promise<Error> {
    const region = await this.sfn.config.region();
    return notDeployed(this.deployment.environment.name, `these credentials find no ${resource} in ${region}`);
  }
}
