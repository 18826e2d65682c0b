import { setTimeout } from "node:timers/promises";
import {
  type AthenaClient,
  GetQueryExecutionCommand,
  paginateGetQueryResults,
  type QueryExecution,
  StartQueryExecutionCommand,
  StopQueryExecutionCommand,
} from "@aws-sdk/client-athena";
import { withRetries } from "../../aws-clients";
import { LakeError } from "../../errors";
import type { QueryColumn, QueryPart } from "../../warehouse/read";

const NUMERIC_TYPES = ["tinyint", "smallint", "integer", "int", "bigint", "float", "real", "double", "decimal"];

/** Runs one query in the environment's workgroup. */
export class AthenaQuery {
  private queryId?: Promise<string | undefined>;

  constructor(
    private readonly client: AthenaClient,
    private readonly workgroup: string,
  ) {}

  async *run(sql: string): AsyncIterable<QueryPart> {
    this.queryId = this.client
      .send(new StartQueryExecutionCommand({ QueryString: sql, WorkGroup: this.workgroup }))
      .then(({ QueryExecutionId }) => QueryExecutionId);
    const QueryExecutionId = await this.queryId;
    const { Status, Statistics, StatementType } = await this.waitForCompletion(QueryExecutionId);
    this.queryId = undefined;
    if (Status?.State !== "SUCCEEDED")
      throw new LakeError(
        `Athena's query ${Status?.State === "CANCELLED" ? "was cancelled" : "failed"}: ${Status?.StateChangeReason ?? "it gave no reason"}`,
      );

    let columns: QueryColumn[] | undefined;
    for await (const { ResultSet } of paginateGetQueryResults({ client: this.client }, { QueryExecutionId })) {
      let rows = (ResultSet?.Rows ?? []).map(({ Data = [] }) => Data.map(({ VarCharValue }) => VarCharValue ?? null));
      if (!columns) {
        columns = (ResultSet?.ResultSetMetadata?.ColumnInfo ?? []).map(
          ({ Name = "", Type = "", Precision, Scale }) => ({
            athena_type: Type === "decimal" ? `decimal(${Precision},${Scale})` : Type,
            name: Name,
            kind: columnKind(Type),
          }),
        );
        yield { columns };
        // Only the first page has a header row, and SHOW and DESCRIBE have none.
        if (StatementType === "DML") rows = rows.slice(1);
      }
      const width = columns.length;
      // DESCRIBE puts all of a row's padded fields in its first cell.
      yield { rows: rows.map((row) => (row.length === 1 && width > 1 ? splitFields(row[0], width) : row)) };
    }
    console.error(`Athena scanned ${((Statistics?.DataScannedInBytes ?? 0) / 1e6).toFixed(1)} MB.`);
  }

  /** Cancels the query, which would otherwise keep running and be billed. Returns whether a query was running. */
  async cancel(): Promise<boolean> {
    const QueryExecutionId = await this.queryId?.catch(() => undefined);
    if (QueryExecutionId) await this.client.send(new StopQueryExecutionCommand({ QueryExecutionId }));
    return Boolean(QueryExecutionId);
  }

  private async waitForCompletion(QueryExecutionId?: string): Promise<QueryExecution> {
    for (let wait = 100; ; wait = Math.min(wait * 2, 2000)) {
      const { QueryExecution = {} } = await withRetries(() =>
        this.client.send(new GetQueryExecutionCommand({ QueryExecutionId })),
      );
      if (!["QUEUED", "RUNNING"].includes(QueryExecution.Status?.State ?? "")) return QueryExecution;
      await setTimeout(wait);
    }
  }
}

function columnKind(type: string): QueryColumn["kind"] {
  if (NUMERIC_TYPES.includes(type)) return "number";
  return type === "boolean" ? "boolean" : "text";
}

function splitFields(cell: string | null | undefined, width: number): (string | null)[] {
  const fields = cell?.split("\t") ?? [];
  return Array.from({ length: width }, (_, index) => fields[index]?.trim() || null);
}
