const { relative } = require("node:path");

/** A jest reporter that sums each file's test durations. It excludes hooks, where a slow file waits for Spark. */
module.exports = class FileTimes {
  onRunComplete(_contexts, { testResults }) {
    const files = testResults.map((file) => ({
      name: relative(process.cwd(), file.testFilePath),
      seconds: file.testResults.reduce((sum, test) => sum + (test.duration ?? 0), 0) / 1000,
    }));
    files.sort((a, b) => b.seconds - a.seconds);
    const lines = files.map(({ name, seconds }) => `${seconds.toFixed(1).padStart(7)}  ${name}`);
    console.log(["Seconds for each file:", ...lines].join("\n"));
  }
};
