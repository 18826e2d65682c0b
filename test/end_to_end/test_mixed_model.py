"""Runs random sequences of operations through the real jobs, and compares the history with a model at each step."""

import pytest

from lake_project import new_run_id
from medallion_lake.history.grain import GRAINS, format_millis
from mixed_model import DAY, LAST, START
from mixed_stories import ALLOWED_PAIRS, Story, generate_story, stories_of_all_pairs
from released import ReleasedProject

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted")]

BRONZE, SILVER, GOLD, SIBLING = "bronze/items", "silver/clean", "gold/items", "gold/sibling"
PAIR_STORIES, COVERED_PAIRS = stories_of_all_pairs()


class StoryRunner:
    """Runs a story's steps on a project."""

    def __init__(self, project, story):
        self.project = project
        self.story = story
        self.model = story.model()
        self.chain = [BRONZE, SILVER, GOLD] if story.has_silver else [BRONZE, GOLD]

    def configure(self):
        project, model = self.project, self.model
        project.add(BRONZE, source_url="items.csv")
        if self.story.has_silver:
            project.add(SILVER, {"transform.sql": "SELECT * FROM items"}, source_datasets=[BRONZE])
        if model.has_sibling:
            project.add(SIBLING, source_datasets=[BRONZE], temporal_config={"business_key": "k", "grain": "timestamp"})
        # The release that wrote format 1 does not know the optional keys below, so each is set only when needed.
        history = {"business_key": "k", "business_columns": ["v0"]}
        if model.step != DAY:
            history["grain"] = "timestamp"
        if model.renames:
            history["renamed_columns"] = {f"v{number}": f"v{number + 1}" for number in range(model.renames)}
        if model.loads_changes:
            by_time = {"time": "at", "order": ["seq"]} if model.changes_have_times else {}
            history["changes"] = {"deleted_when": "op = 'D'", **by_time}
        project.add(GOLD, source_datasets=[self.chain[-2]], temporal_config=history)

    def step(self, number, operation):
        argument, refusal = self.model.do(operation, self.story.rng_for(number))
        self.configure()
        if operation in ("switch", "regrain", "rename"):
            return
        actions = {"backfill": self.backfill, "import": self.import_versions, "undo": self.undo}
        actions |= {"rebuild": self.rebuild, "rebuild_from": self.rebuild, "maintain": self.maintain}
        reason = actions.get(operation, self.load)(argument)
        context = f"step {number} of {self.story}"
        if refusal:
            assert refusal in (reason or "it succeeded"), f"{context}: {reason}"
        else:
            assert reason is None, f"{context}: {reason}"
        if self.model.table:
            assert self.stored_versions() == (self.model.table.column, self.model.versions()), context
        else:
            assert not (self.project.warehouse / GOLD / "_delta_log").exists(), context

    def stored_versions(self):
        table = self.project.table(GOLD)
        grain, column = GRAINS["day" if ("active_from", "date") in table.dtypes else "timestamp"], table.columns[1]
        rows = table.selectExpr("k", column, *map(grain.millis_sql, ("active_from", "active_to")), "status").collect()
        assert all((row.status == "current") == (row[3] + grain.step > LAST) for row in rows)
        return column, sorted(tuple(row[:4]) for row in rows)

    def write_file(self, file):
        lines = [
            f"{key},{value or 'deleted'},{format_millis(at)},{file.number:04},{'U' if value else 'D'}"
            for key, value, at in file.changes()
        ]
        return self.project.write(BRONZE, f"{file.number}.csv", "\n".join([f"k,{file.column},at,seq,op", *lines]))

    def load(self, file):
        source, run_id = self.write_file(file), new_run_id()
        return failure_reason(
            self.project.run(name, format_millis(file.time), source if name == BRONZE else None, run_id)
            for name in self.chain
        )

    def backfill(self, files):
        files_by_date = {format_millis(file.time): self.write_file(file) for file in files}
        return failure_reason(self.project.backfill(BRONZE, files_by_date, leave_out=[SIBLING]))

    def rebuild(self, first):
        return failure_reason(self.project.backfill(GOLD, first="" if first is None else format_millis(first)))

    def import_versions(self, versions):
        step = self.model.step
        lines = [
            f"{key},{value},{format_millis(first)},{'' if last + step > LAST else format_millis(last + step)}"
            for key, value, first, last in versions
        ]
        export = self.project.write(
            BRONZE, "export.csv", "\n".join([f"k,{self.model.column},valid_from,valid_to", *lines])
        )
        return failure_reason([self.project.import_from("sqlmesh", GOLD, export)])

    def undo(self, _):
        return failure_reason([self.project.run(GOLD, action="restore")])

    def maintain(self, _):
        return failure_reason(self.project.run(GOLD, action=action, force=True) for action in ("maintain", "check"))


def failure_reason(results):
    """Returns the planner's refusal, or the reason of the first job that did not succeed. No later job runs."""
    if isinstance(results, str):
        return results
    results = results.values() if isinstance(results, dict) else results
    return next((result["reason"] for result in results if result["status"] != "succeeded"), None)


def run_story(project, story, released=None, released_steps=0):
    runner = StoryRunner(ReleasedProject(released, project) if released else project, story)
    # In format 2, a change dated before the last snapshot stayed in effect after that snapshot, unlike in the model.
    runner.model.earliest_change = START + 30 * DAY if released else 0
    for number, operation in enumerate(story.operations):
        if number == released_steps:
            runner.project, runner.model.earliest_change = project, 0
        runner.step(number, operation)


@pytest.mark.parametrize(
    "story",
    [
        pytest.param(generate_story(3, 8, ["backfill", "regrain", "rebuild"]), marks=pytest.mark.release),
        generate_story(0, 9, ["import", "load", "rebuild_from", "switch"]),
        pytest.param(generate_story(13, 8, ["load", "switch"]), marks=pytest.mark.release),
    ],
    ids=lambda story: str(story.seed),
)
def test_the_history_matches_the_model_after_every_step(project, story):
    run_story(project, story)


def test_the_release_stories_cover_every_allowed_pair():
    assert COVERED_PAIRS == ALLOWED_PAIRS


@pytest.mark.release
@pytest.mark.parametrize("story", PAIR_STORIES, ids=lambda story: str(story.seed))
def test_every_allowed_pair_of_operations(project, story):
    run_story(project, story)


@pytest.mark.release
@pytest.mark.parametrize("seed", [1, 13])
def test_a_table_of_format_1_keeps_working(project, released, seed):
    run_story(project, generate_story(seed, 11, ["load", "load", "late_load"]), released, 3)


@pytest.mark.parametrize(
    "story",
    [
        Story(1, ("load", "load", "switch", "load", "load", "rebuild")),
        pytest.param(generate_story(8, 12, ["import", "load", "switch", "load"]), marks=pytest.mark.release),
        pytest.param(generate_story(5, 12, ["backfill", "rename", "load", "undo"]), marks=pytest.mark.release),
    ],
    ids=lambda story: str(story.seed),
)
def test_a_table_of_format_2_keeps_working(project, released_2, story):
    run_story(project, story, released_2, 4)
