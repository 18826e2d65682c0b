"""A late file, a correction or a failure leaves every table right, with no other command than `lake run`."""

import shlex
import shutil
from itertools import takewhile

import pytest

from history_model import jan
from project_cli import ProjectCli

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("interpreted", "warm_jvm")]

KEYED = {"business_key": "k"}
JOIN = "SELECT k, v, w FROM a JOIN b USING (k)"


@pytest.fixture
def cli(project):
    project.add("bronze/a", source_url="a.csv")
    return ProjectCli(project)


def add_sql(project, dataset, sql, inputs, **config):
    project.add(dataset, {"transform.sql": sql}, source_datasets=inputs, **config)


def versions(project, dataset, *columns):
    """Returns each version's values and the day on which it began."""
    return [(*values, start.day) for *values, start in project.rows(dataset, *columns, "active_from")]


def add_join(project, sql=JOIN, **history):
    project.add("bronze/b", source_url="b.csv")
    add_sql(project, "gold/both", sql, ["a", "b"], temporal_config=KEYED | history)


def load_join(cli):
    """Leaves a gap in a's dates, so that a late file of a for day 3 is in effect on day 5 too."""
    cli.run(jan(1), a="k,v\n1,a1", b="k,w\n1,b1")
    cli.run(jan(5), b="k,w\n1,b5")
    cli.run(jan(9), a="k,v\n1,a9")


def run_suggested_command(cli, reason):
    return run_command(cli, suggested_commands(reason)[0])


def suggested_commands(reason):
    lines = reason.partition("To fix it:\n")[2].splitlines()
    return list(takewhile(lambda line: line.startswith(" " * 4), lines))


def run_command(cli, line):
    command = shlex.split(line)
    return cli(*command[1 : command.index("--project")])


def test_a_correction_reaches_a_later_day_on_which_gold_ran_alone(project, cli):
    project.add("gold/h", source_datasets=["a"], temporal_config=KEYED)
    cli.run(jan(1), a="k,v\n1,bad")
    cli("run", "gold/h", "--date", jan(3))
    corrected = cli.run(jan(1), a="k,v\n1,right")
    assert project.rows("gold/h", "v", "status") == [("right", "current")]
    assert corrected["gold/h"]["revised_dates"] == [jan(3)]
    assert cli.stale() == {}


def test_a_late_snapshot_reaches_every_later_date_of_a_reader_of_all_versions(project, cli):
    project.add("gold/h", source_datasets=["a"], temporal_config=KEYED)
    add_sql(project, "gold/n", "SELECT k, int(count(*)) AS n FROM h_history GROUP BY k", ["h"], temporal_config=KEYED)
    for day in (1, 5):
        cli.run(jan(day), a=f"k,v\n1,v{day}")
    cli.run(jan(3), a="k,v\n1,late")
    assert versions(project, "gold/n", "n") == [(1, 1), (2, 3), (3, 5)]
    assert project.rows("bronze/a", "v") == [("v5",)]


@pytest.mark.parametrize("command", ["backfill", pytest.param("run", marks=pytest.mark.release)])
def test_a_late_change_reaches_the_readers_of_a_history_of_changes(project, cli, command):
    project.add("gold/log", source_datasets=["a"], temporal_config=KEYED | {"changes": {}})
    project.add("gold/copy", source_datasets=["log"], temporal_config=KEYED)
    add_sql(project, "gold/now", "SELECT k, v FROM log", ["log"])
    cli.run(jan(1), a="k,v\n1,old")
    cli.run(jan(5), a="k,v\n2,other")
    late = "k,v\n1,late\n3,new"
    if command == "run":
        cli.run(jan(3), a=late)
    else:
        cli.backfill("a", {jan(3): late})
    assert versions(project, "gold/copy", "k", "v") == [
        ("1", "late", 3),
        ("1", "old", 1),
        ("2", "other", 5),
        ("3", "new", 3),
    ]
    assert project.rows("gold/now", "k", "v") == [("1", "late"), ("2", "other"), ("3", "new")]
    assert cli.stale() == {}


def test_a_late_price_reaches_a_plain_fact(project, cli):
    project.add("bronze/b", source_url="b.csv")
    project.add("gold/prices", source_datasets=["a"], temporal_config=KEYED)
    sql = "SELECT sold, v FROM b JOIN prices_history USING (k) WHERE date(sold) BETWEEN active_from AND active_to"
    add_sql(project, "gold/fact", sql, ["b", "prices"])
    cli.run(jan(1), a="k,v\n1,10", b=f"k,sold\n1,{jan(1)}")
    cli.run(jan(5), a="k,v\n1,50", b=f"k,sold\n1,{jan(1)}\n1,{jan(4)}")
    late = cli.run(jan(3), a="k,v\n1,30")
    assert project.rows("gold/fact", "sold", "v") == [(jan(1), "10"), (jan(4), "30")]
    assert (late["gold/fact"]["status"], late["gold/fact"]["revised_dates"]) == ("succeeded", [jan(5)])
    assert [health["status"] for health in cli("status").json["datasets"]] == ["ok"] * 4


def test_a_rebuild_makes_its_readers_stale_until_the_next_run(project, cli):
    add_sql(project, "gold/h", "SELECT k, v FROM a", ["a"], temporal_config=KEYED)
    project.add("gold/copy", source_datasets=["h"], temporal_config=KEYED)
    add_sql(project, "gold/now", "SELECT v FROM copy", ["copy"])
    cli.backfill("a", {jan(1): "k,v\n1,x", jan(2): "k,v\n1,y"})
    project.write("gold/h", "transform.sql", "SELECT k, upper(v) AS v FROM a")
    assert cli.stale() == {}

    rebuilt = cli("rebuild", "gold/h")
    assert f"gold/copy is now stale on 2 dates ({jan(1)} to {jan(2)}), because gold/h has changed" in rebuilt.stderr
    statuses = {health["id"]: health["status"] for health in cli("status", code=1).json["datasets"]}
    assert statuses == {"bronze/a": "ok", "gold/h": "ok", "gold/copy": "stale", "gold/now": "stale"}

    cli.run(jan(3), a="k,v\n1,y")
    assert versions(project, "gold/copy", "v") == [("X", 1), ("Y", 2)]
    assert project.rows("gold/now", "v") == [("Y",)]
    assert cli.stale() == {}


def test_a_partial_file_is_not_lost_when_gold_fails_for_a_day(project, cli):
    def configure(condition):
        rules = [{"name": "works", "condition": condition, "on_violation": "fail"}]
        project.add("gold/log", source_datasets=["a"], temporal_config=KEYED | {"changes": {}}, expectations=rules)
        add_sql(project, "gold/last", "SELECT k, v FROM a", ["a"], key_columns=["k"], expectations=rules)

    configure("true")
    cli.run(jan(1), a="k,v\n1,first\n2,first")
    configure("false")
    cli.run(jan(2), a="k,v\n1,missed\n2,missed", code=1)
    configure("true")
    cli.run(jan(3), a="k,v\n2,third")
    assert project.rows("gold/last", "k", "v") == [("1", "missed"), ("2", "third")]
    assert versions(project, "gold/log", "k", "v") == [
        *(("1", "first", 1), ("1", "missed", 2)),
        *(("2", "first", 1), ("2", "missed", 2), ("2", "third", 3)),
    ]
    assert cli.stale() == {}


def test_a_repair_does_not_run_changed_code_and_can_be_accepted(project, cli):
    add_join(project)
    load_join(cli)
    project.write("gold/both", "transform.sql", "SELECT k, upper(v) AS v, w FROM a JOIN b USING (k)")
    late = cli.run(jan(3), a="k,v\n1,a3")
    # The date that the user asked for gets the new code, although b no longer holds its snapshot of that date.
    expected = [("A3", "b1", 3), ("a1", "b1", 1), ("a1", "b5", 5), ("a9", "b5", 9)]
    assert versions(project, "gold/both", "v", "w") == expected
    assert late["gold/both"]["stale_dates"] == [jan(5)]
    assert "because the code of gold/both has changed since" in cli.stale()["gold/both"]

    commits = len(project.log("gold/both"))
    assert cli("status", "--accept", "gold/both")["gold/both"]["status"] == "ok"
    assert len(project.log("gold/both")) == commits

    cli.run(jan(3), a="k,v\n1,again")
    run_suggested_command(cli, cli.stale()["gold/both"])
    assert ("AGAIN", "b5", 5) in versions(project, "gold/both", "v", "w")
    assert cli.stale() == {}


@pytest.mark.release
def test_a_dry_run_shows_the_repair_and_writes_nothing(project, cli):
    add_join(project)
    load_join(cli)
    before = versions(project, "gold/both", "v", "w")
    assert cli.run(jan(3), "--dry-run", a="k,v\n1,a3")["gold/both"]["revised_dates"] == [jan(3), jan(5)]
    assert versions(project, "gold/both", "v", "w") == before


@pytest.mark.release
def test_expired_raw_files_leave_the_table_stale(project, cli):
    add_join(project)
    load_join(cli)
    cli.run(jan(10), b="k,w\n1,b10")
    shutil.rmtree(project.warehouse / "raw/b")
    cli.run(jan(3), a="k,v\n1,a3", code=1)
    assert f"because the raw files of bronze/b for {jan(1)} are gone" in cli.stale()["gold/both"]
    assert project.rows("bronze/a", "v") == [("a9",)]


@pytest.mark.release
def test_a_guard_refuses_a_repair_even_in_a_forced_run(project, cli):
    project.add("gold/h", source_datasets=["a"], temporal_config=KEYED | {"max_removed_keys": 0})
    whole = "k,v\n1,x\n2,x\n3,x"
    cli.run(jan(1), a=whole)
    cli.run(jan(2), a="k,v\n1,x", code=1)
    cli.run(jan(3), "--force", a=whole)
    assert versions(project, "gold/h", "k") == [("1", 1), ("2", 1), ("3", 1)]
    assert f"The repair could not load {jan(2)}: The snapshot would remove 2 of 3 keys" in cli.stale()["gold/h"]

    cli("run", "gold/h", "--date", jan(2), "--force")
    assert versions(project, "gold/h", "k") == [("1", 1), ("2", 1), ("2", 3), ("3", 1), ("3", 3)]
    assert cli.stale() == {}


@pytest.mark.release
def test_an_undone_repair_is_not_repeated(project, cli):
    project.add("gold/h", source_datasets=["a"], temporal_config=KEYED)
    cli.run(jan(1), a="k,v\n1,bad")
    cli("run", "gold/h", "--date", jan(3))
    cli.run(jan(1), a="k,v\n1,right")
    cli("restore", "gold/h", "--undo")
    cli.run(jan(4), a="k,v\n1,next")
    assert versions(project, "gold/h", "v") == [("bad", 3), ("next", 4), ("right", 1)]
    assert "because its repair was undone" in cli.stale()["gold/h"]


@pytest.mark.release
@pytest.mark.parametrize("restored", ["bronze/a", "silver/clean"])
def test_a_restore_upstream_reaches_the_history(project, cli, restored):
    add_sql(project, "silver/clean", "SELECT k, v FROM a", ["a"])
    project.add("gold/h", source_datasets=["clean"], temporal_config=KEYED)
    cli.run(jan(1), a="k,v\n1,good")
    cli.run(jan(2), a="k,v\n1,bad")
    assert "gold/h is now stale" in cli("restore", restored, "--undo").stderr
    cli.run(jan(3), a="k,v\n1,next")
    assert versions(project, "gold/h", "v") == [("good", 1), ("next", 3)]
    assert cli.stale() == {}


@pytest.mark.release
def test_new_silver_code_does_not_reach_the_latest_date_through_a_late_load(project, cli):
    add_sql(project, "silver/clean", "SELECT k, v FROM a", ["a"])
    project.add("gold/h", source_datasets=["clean"], temporal_config=KEYED)
    cli.run(jan(1), a="k,v\n1,x")
    cli.run(jan(5), a="k,v\n1,z")
    project.write("silver/clean", "transform.sql", "SELECT k, upper(v) AS v FROM a")
    cli.run(jan(3), a="k,v\n1,y")
    assert versions(project, "gold/h", "v") == [("Y", 3), ("x", 1), ("z", 5)]
    assert project.rows("silver/clean", "v") == [("z",)]
    assert cli.stale() == {}


@pytest.mark.release
def test_a_backfill_applies_late_files_to_an_upsert_in_date_order(project, cli):
    add_sql(project, "gold/last", "SELECT k, v FROM a", ["a"], key_columns=["k"])
    cli.run(jan(5), a="k,v\n1,latest")
    cli.backfill("a", {jan(1): "k,v\n1,first\n2,first\n3,first", jan(2): "k,v\n2,second"})
    assert project.rows("gold/last", "k", "v") == [("1", "latest"), ("2", "second"), ("3", "first")]
    assert cli.stale() == {}


@pytest.mark.release
def test_a_reader_of_a_stream_stays_stale(project, cli):
    project.add("bronze/s", {"in/1.csv": "k,w\n1,one"}, incoming_files={"path": "in"})
    add_sql(project, "silver/each", "SELECT k, v, w FROM s JOIN a USING (k)", ["s", "a"], incremental=True)
    add_sql(project, "gold/h", "SELECT k, v, w FROM s JOIN a USING (k)", ["s", "a"], temporal_config=KEYED)
    cli.run(jan(1), "bronze/s", a="k,v\n1,bad")
    project.write("bronze/s", "in/2.csv", "k,w\n2,two")
    cli.run(jan(5), "bronze/s", a="k,v\n1,later\n2,later")
    cli.run(jan(1), a="k,v\n1,right", code=1)
    stale = cli.stale()
    assert f"bronze/s is a stream, which cannot be read as of {jan(1)}" in stale["gold/h"]
    assert "lake run silver/each --full-refresh" in stale["silver/each"]
    cli("run", "silver/each", "--full-refresh", "--date", jan(5))
    assert project.rows("silver/each", "v", "w") == [("later", "one"), ("later", "two")]
    assert cli.stale().keys() == {"gold/h"}


@pytest.mark.release
def test_a_file_that_a_later_file_of_the_same_day_hid_is_named(project, cli):
    def run_today(text, condition, code=0):
        rules = [{"name": "works", "condition": condition, "on_violation": "fail"}]
        project.add("gold/log", source_datasets=["a"], temporal_config=KEYED | {"changes": {}}, expectations=rules)
        project.write("bronze/a", "a.csv", text)
        cli("run", code=code)

    run_today("k,v\n1,first", "true")
    run_today("k,v\n2,missed", "false", code=1)
    run_today("k,v\n3,third", "true")
    run_suggested_command(cli, cli.stale()["gold/log"])
    assert project.rows("gold/log", "v") == [("first",), ("missed",), ("third",)]
    assert cli.stale() == {}


@pytest.mark.release
def test_dates_that_bronze_has_forgotten_are_not_overwritten(project, cli):
    project.add("gold/h", source_datasets=["a"], temporal_config=KEYED)
    cli.backfill("a", {jan(day): f"k,v\n1,v{day}" for day in (1, 2, 3)})
    shutil.rmtree(project.warehouse / "bronze/a")
    cli.run(jan(5), a="k,v\n1,v5")
    cli.run(jan(1), a="k,v\n1,right")
    assert versions(project, "gold/h", "v") == [("right", 1), ("v2", 2), ("v3", 3), ("v5", 5)]
    assert cli.stale() == {}


@pytest.mark.release
def test_a_history_that_was_built_by_a_rebuild_is_repaired_through_a_silver_table_without_dates(project, cli):
    project.add("bronze/b", source_url="b.csv")
    cli.backfill("a", {jan(day): f"k,v\n1,a{day}" for day in (1, 2)})
    cli.run(jan(1), b="k,w\n1,bad")
    add_sql(project, "silver/joined", JOIN, ["a", "b"])
    project.add("gold/h", source_datasets=["joined"], temporal_config=KEYED)
    cli("rebuild", "gold/h")
    cli.run(jan(1), b="k,w\n1,right")
    assert versions(project, "gold/h", "v", "w") == [("a1", "right", 1), ("a2", "right", 2)]
    assert project.rows("silver/joined", "v", "w") == [("a2", "right")]
    assert cli.stale() == {}


@pytest.mark.release
def test_another_input_makes_nothing_stale(project, cli):
    project.add("bronze/b", source_url="b.csv")
    project.add("gold/h", source_datasets=["a"], temporal_config=KEYED)
    cli.backfill("a", {jan(day): f"k,v\n1,a{day}" for day in (1, 4)})
    cli.backfill("b", {jan(day): f"k,v\n1,b{day}" for day in (1, 2, 4, 5)})
    project.add("gold/h", source_datasets=["b"], temporal_config=KEYED)
    assert cli.stale() == {}
    cli.run(jan(6), b="k,v\n1,b6")
    assert versions(project, "gold/h", "v") == [("a1", 1), ("a4", 4), ("b6", 6)]


@pytest.mark.release
def test_a_recovered_load_log_lets_no_new_code_into_the_past(project, cli):
    add_sql(project, "gold/h", "SELECT k, v FROM a", ["a"], temporal_config=KEYED)
    project.add("gold/copy", source_datasets=["h"], temporal_config=KEYED)
    cli.backfill("a", {jan(1): "k,v\n1,x", jan(2): "k,v\n1,x", jan(3): "k,v\n1,y"})
    project.write("gold/h", "transform.sql", "SELECT k, upper(v) AS v FROM a")
    shutil.rmtree(project.warehouse / "gold/h/_loads")
    (project.warehouse / "gold/h/_last_load.json").unlink()
    assert "revised_dates" not in cli.run(jan(4), "--force", a="k,v\n1,z")["gold/copy"]
    assert versions(project, "gold/h", "v") == [("Z", 4), ("x", 1), ("y", 3)]


@pytest.mark.release
def test_correcting_another_source_does_not_bring_an_undone_file_back(project, cli):
    add_join(project)
    cli.run(jan(1), a="k,v\n1,a1", b="k,w\n1,b1")
    cli.run(jan(2), b="k,w\n1,bad")
    cli("restore", "gold/both", "--undo")
    cli.run(jan(1), a="k,v\n1,right")
    assert versions(project, "gold/both", "v", "w") == [("right", "b1", 1)]


@pytest.mark.release
def test_a_restore_of_bronze_removes_its_file_from_an_upsert_and_names_the_restore_for_changes(project, cli):
    add_sql(project, "gold/last", "SELECT k, v FROM a", ["a"], key_columns=["k"])
    project.add("gold/log", source_datasets=["a"], temporal_config=KEYED | {"changes": {}})
    cli.run(jan(1), a="k,v\n1,first")
    cli.run(jan(2), a="k,v\n9,bogus")
    cli("restore", "bronze/a", "--undo")
    run_suggested_command(cli, cli.stale()["gold/log"])
    cli.run(jan(3), a="k,v\n2,third")
    assert project.rows("gold/last", "v") == project.rows("gold/log", "v") == [("first",), ("third",)]
    assert cli.stale() == {}


@pytest.mark.release
def test_an_upsert_with_new_code_names_the_command_that_applies_a_late_file(project, cli):
    add_sql(project, "gold/last", "SELECT k, v FROM a", ["a"], key_columns=["k"])
    cli.run(jan(1), a="k,v\n1,first")
    cli.run(jan(3), a="k,v\n2,third")
    project.write("gold/last", "transform.sql", "SELECT k, upper(v) AS v FROM a")
    refused = cli.backfill("a", {jan(2): "k,v\n2,late\n3,late"}, code=1)
    run_suggested_command(cli, refused["gold/last"]["reason"])
    assert project.rows("gold/last", "k", "v") == [("1", "first"), ("2", "THIRD"), ("3", "LATE")]
    assert cli.stale() == {}


@pytest.mark.release
def test_timestamp_grain_beside_day_grain_is_repaired_only_after_a_correction(project, cli):
    project.add("gold/days", source_datasets=["a"], temporal_config=KEYED)
    project.add("gold/times", source_datasets=["days"], temporal_config=KEYED | {"grain": "timestamp"})
    for hour, value in ((10, "morning"), (15, "afternoon")):
        cli.run(f"{jan(1)}T{hour}:00:00", a=f"k,v\n1,{value}")
    assert project.rows("gold/times", "v") == [("afternoon",), ("morning",)]
    assert cli.stale() == {}
    cli.run(jan(1), a="k,v\n1,right")
    assert project.rows("gold/times", "v") == [("right",)]


def add_joined_upsert(project):
    project.add("bronze/b", source_url="b.csv")
    project.add("gold/prices", source_datasets=["b"], temporal_config=KEYED)
    sql = "SELECT k, v, (SELECT max(w) FROM prices) AS w FROM a"
    add_sql(project, "gold/last", sql, ["a", "prices"], key_columns=["k"])


@pytest.mark.release
def test_a_repair_does_not_drop_an_earlier_file_of_a_day_from_an_upsert(project, cli):
    add_joined_upsert(project)
    cli.run(jan(1), a="k,v\n1,morning", b="k,w\n1,bad")
    cli.run(jan(1), a="k,v\n2,evening")
    cli.run(jan(2), a="k,v\n3,next")
    refused = cli.run(jan(1), b="k,w\n1,right", code=1)
    assert f"would lose the rows of a file that bronze replaced on {jan(1)}" in refused["gold/last"]["reason"]
    assert project.rows("gold/last", "k") == [("1",), ("2",), ("3",)]
    assert cli.stale().keys() == {"gold/last"}


@pytest.mark.release
def test_an_upsert_that_lost_its_load_log_is_not_replaced(project, cli):
    add_joined_upsert(project)
    cli.run(jan(1), a="k,v\n1,first", b="k,w\n1,bad")
    shutil.rmtree(project.warehouse / "gold/last/_loads")
    (project.warehouse / "gold/last/_last_load.json").unlink()
    cli.run(jan(2), a="k,v\n2,second")
    cli.run(jan(1), b="k,w\n1,right", code=1)
    assert project.rows("gold/last", "k") == [("1",), ("2",)]
    assert "its load log does not list all the files" in cli.stale()["gold/last"]


@pytest.mark.release
def test_a_late_file_does_not_bring_an_undone_file_back_into_an_upsert(project, cli):
    add_sql(project, "gold/last", "SELECT k, v FROM a", ["a"], key_columns=["k"])
    for day, row in ((1, "1,first"), (3, "3,third"), (3, "9,bogus")):
        cli.run(jan(day), a=f"k,v\n{row}")
    cli("restore", "gold/last", "--undo")
    refused = cli.run(jan(2), a="k,v\n2,late", code=1)
    assert f"a load of {jan(3)} that was undone" in refused["gold/last"]["reason"]
    assert project.rows("gold/last", "v") == [("first",), ("third",)]


@pytest.mark.release
def test_a_file_that_bronze_withdrew_is_removed_even_if_its_date_was_loaded_again(project, cli):
    add_sql(project, "gold/last", "SELECT k, v FROM a", ["a"], key_columns=["k"])
    project.add("gold/log", source_datasets=["a"], temporal_config=KEYED | {"changes": {}})
    cli.run(jan(1), a="k,v\n1,first")
    cli.run(jan(2), a="k,v\n9,bogus")
    cli("restore", "bronze/a", "--undo")
    cli.run(jan(2), a="k,v\n2,right", code=None)
    for line in suggested_commands(cli.stale()["gold/log"]):
        run_command(cli, line)
    assert project.rows("gold/last", "v") == project.rows("gold/log", "v") == [("first",), ("right",)]
    assert cli.stale() == {}


@pytest.mark.release
def test_a_newer_snapshot_counts_although_bronze_has_forgotten_the_older_one(project, cli):
    project.add("gold/h", source_datasets=["a"], temporal_config=KEYED)
    cli.run(jan(1), a="k,v\n1,old")
    cli("run", "gold/h", "--date", jan(3))
    shutil.rmtree(project.warehouse / "bronze/a")
    cli.run(jan(2), a="k,v\n1,new")
    assert versions(project, "gold/h", "v") == [("new", 2), ("old", 1)]


@pytest.mark.release
def test_a_late_file_makes_the_batch_of_that_day_stale(project, cli):
    project.add("bronze/s", {"in/1.csv": "k,w\n1,one"}, incoming_files={"path": "in"})
    add_sql(project, "silver/each", "SELECT k, v, w FROM s JOIN a USING (k)", ["s", "a"], incremental=True)
    cli.run(jan(1), "bronze/s", a="k,v\n1,old\n2,old")
    project.write("bronze/s", "in/2.csv", "k,w\n2,two")
    cli("run", "bronze/s", "--date", jan(2))
    cli.run(jan(3), a="k,v\n1,new\n2,new")
    cli.run(jan(2), a="k,v\n1,late\n2,late", code=None)
    assert "lake run silver/each --full-refresh" in cli.stale()["silver/each"]


@pytest.mark.release
def test_a_skipped_correction_leaves_its_date_stale(project, cli, tmp_path):
    rules = [{"name": "known", "condition": "v <> 'odd'", "on_violation": "fail"}]
    project.add("gold/h", source_datasets=["a"], temporal_config=KEYED, expectations=rules)
    cli.backfill("a", {jan(1): "k,v\n1,x", jan(2): "k,v\n1,y"})
    files = {tmp_path / f"{jan(2)}.csv": "k,v\n1,odd", tmp_path / f"{jan(3)}.csv": "k,v\n1,z"}
    for path, text in files.items():
        path.write_text(text)
    cli("backfill", "a", "--files", *files, "--skip-failed", code=None)
    assert versions(project, "gold/h", "v") == [("x", 1), ("y", 2), ("z", 3)]
    assert jan(2) in cli.stale()["gold/h"]


def test_a_renamed_dataset_is_named_and_its_past_can_be_carried_over(project, cli):
    project.add("gold/old", source_datasets=["a"], temporal_config=KEYED)
    cli.run(jan(1), a="k,v\n1,x")
    shutil.rmtree(project.folder / "datasets/gold/old")
    project.add("gold/new", source_datasets=["a"], temporal_config=KEYED)
    message = "gold/old is a table that no dataset owns"
    assert [orphan["path"] for orphan in cli("status").json["orphans"]] == ["gold/old"]
    assert any(message in finding["text"] for finding in cli("doctor", code=None).json["findings"])
    assert message in cli.run(jan(2), a="k,v\n1,y").stderr

    shutil.rmtree(project.warehouse / "gold/new")
    (project.warehouse / "gold/old").rename(project.warehouse / "gold/new")
    assert message not in cli.run(jan(3), a="k,v\n1,y").stderr
    assert versions(project, "gold/new", "v") == [("x", 1), ("y", 2)]
