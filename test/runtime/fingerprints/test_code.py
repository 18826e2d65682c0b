import pytest

from runtime.fingerprints.code import hash_code, is_reusable


def silver_spec(sql, expectations=(), **variables):
    return {
        "source": None,
        "inputs": [{"path": "bronze/a"}],
        "transform": {"language": "sql", "text": sql, "modules": {}},
        "tables": [{"expectations": list(expectations), "files": [], "optional": False, "columns": []}],
        "write": {"mode": "overwrite"},
        "grain": "day",
        "env": "local",
        "vars": variables,
    }


def rule(condition, on_violation):
    return {"name": "rule", "condition": condition, "on_violation": on_violation}


@pytest.mark.parametrize(
    "sql",
    [
        *("SELECT RAND ()", "SELECT `uuid`()", "SELECT now/* soon */()", "SELECT CURRENT_DATE", "SELECT DATE 'today'"),
        *("SELECT :run_date", "SELECT : `run_date`", "SELECT * FROM a TABLESAMPLE (10 PERCENT)"),
        *("SELECT * FROM csv.`/data/rates.csv`", "SELECT _metadata.file_name FROM a"),
    ],
)
def test_sql_that_may_give_another_answer_is_not_reusable(sql):
    assert not is_reusable(silver_spec(sql))


def test_ordinary_sql_is_reusable():
    assert is_reusable(silver_spec("SELECT a.`user`, brand, run_date, version FROM a JOIN b USING (k)"))


def test_an_expectation_that_reads_the_date_prevents_reuse():
    assert not is_reusable(silver_spec("SELECT 1", [rule("sold_on <= :run_date", "warn")]))


def test_no_function_that_spark_calls_nondeterministic_is_reusable(spark):
    registry = spark._jsparkSession.sessionState().functionRegistry()
    load_class = spark._jvm.java.lang.Class.forName
    nondeterministic = load_class("org.apache.spark.sql.catalyst.expressions.Nondeterministic")
    names = []
    for name in (row.function for row in spark.sql("SHOW SYSTEM FUNCTIONS").collect()):
        info = registry.lookupFunction(spark._jvm.org.apache.spark.sql.catalyst.FunctionIdentifier(name))
        class_name = info.get().getClassName() if info.isDefined() else "java.lang.Object"
        if ".Current" in class_name or nondeterministic.isAssignableFrom(load_class(class_name)):
            names.append(name)
    assert {"rand", "current_date"} < set(names)
    assert [name for name in names if is_reusable(silver_spec(f"SELECT {name}()"))] == []


def test_the_code_hash_covers_only_what_decides_the_rows():
    sql = "SELECT k FROM a WHERE n > :least"
    original = hash_code(silver_spec(sql, least=1))
    assert hash_code(silver_spec(sql, [rule("k > 0", "fail")], least=1, other=2)) == original
    assert hash_code(silver_spec(sql, least=2)) != original
    assert hash_code(silver_spec(sql, [rule("k > 0", "drop")], least=1)) != original


def test_the_code_hash_is_stable_because_load_logs_store_it():
    assert hash_code(silver_spec("SELECT 1")) == "4647312c56fcc00b"
