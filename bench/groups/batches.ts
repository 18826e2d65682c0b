import { jobSpecJson, median, runPythonBenchmark } from "../measure";

/** Times a load of 1,000 new rows into a table of `few` rows and into a table of `many`. */
export const newRows = (reader: string, few: number, many: number) => async () => {
  const times = await runPythonBenchmark<Record<number, number[]>>("local", "batches", [
    jobSpecJson("updates"),
    jobSpecJson(reader),
    few,
    many,
  ]);
  const small = median(times[few] ?? []);
  const large = median(times[many] ?? []);
  console.log(
    `\n1,000 new rows: ${small.toFixed(1)} s into a table of ${few.toLocaleString("en")}, and ${large.toFixed(1)} s into a table of ${many.toLocaleString("en")}. Ratio: ${(large / small).toFixed(2)}.`,
  );
};
