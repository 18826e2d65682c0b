// Prints the spec of a many-table dataset's job, for the Python tests. The arguments are the project and the dataset.
import { jobsOf } from "../../lib/config/jobs";
import { loadProject } from "../../lib/config/read/load-project";
import { manyTableSpec } from "../../lib/config/spec/job-spec";

const [folder, id] = process.argv.slice(2);
const project = loadProject(folder);
const job = jobsOf(project.datasets).find((candidate) => candidate.id === id);
console.log(JSON.stringify(manyTableSpec(project, job)));
