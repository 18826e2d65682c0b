import { jobSpecJson, median, runPythonBenchmark } from "../measure";

export const newRows = (reader: string, few: number, many: number) => async () => {
  const times = await runPythonBenchmark<Record<number, number[]>>("local", "batches", [
    jobSpecJson("updates"),
    jobSpecJson(reader),
    few,
    many,
  ]);
  const [short, long] = [median(times[few] ?? []), median(times[many] ?? [])];
  console.log(
    `\n1,000 new rows: ${short.toFixed(1)} s behind ${few.toLocaleString("en")}, and ${long.toFixed(1)} s behind ${many.toLocaleString("en")}. Ratio: ${(long / short).toFixed(2)}.`,
  );
};
