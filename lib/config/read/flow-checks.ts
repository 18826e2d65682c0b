import type { Dataset } from "../dataset";
import { changeFeedOf, incrementalInputs, isAppendOnly } from "../flow";
import type { Report } from "../problems";

/**
 * Reports config that would give wrong results when rows are processed in batches. The datasets must already be linked,
 * and must not form a cycle.
 */
export function checkFlow(dataset: Dataset, report: Report): void {
  const { config, sources } = dataset;
  if (dataset.layer === "bronze") return;
  if ("temporal_config" in config) {
    for (const key of (["incremental", "key_columns"] as const).filter((key) => config[key]))
      report([key], 'is for a table without history. Remove it. A history with "changes" already reads only new rows.');
  } else if (config.incremental && !incrementalInputs(dataset).length && sources.length) {
    const upserted = sources.find(({ config }) => config.key_columns);
    report(
      ["incremental"],
      upserted
        ? `cannot read ${upserted.id} incrementally, because its key_columns replace rows. Remove incremental or key_columns.`
        : "needs a stream among source_datasets: kafka, incoming_files, or another incremental dataset. Remove it.",
    );
  } else if (config.key_columns && sources.filter(isAppendOnly).some(changeFeedOf)) {
    report(
      ["key_columns"],
      "would keep a change feed's deleted keys. Load the feed into a history, and read the history's current rows.",
    );
  }
  const streams = incrementalInputs(dataset).map(({ id }) => id);
  if (streams.length > 1)
    report(
      ["source_datasets"],
      `has two streams, ${streams.join(" and ")}, so new rows of one stream would not be joined to earlier rows of the other. Read one of them through a silver dataset that is not incremental.`,
    );
  for (const [index, { name, condition }] of (config.expectations ?? []).entries()) {
    if (!condition && streams.length)
      report(
        ["expectations", dataset.parent ? name : index],
        "would check only one batch at a time. Move it to a downstream dataset.",
      );
  }
}
