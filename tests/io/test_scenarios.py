import pytest

import ucjax
from ucjax.io.tables import scenarios
from ucjax.io.tables.table import Dialect


def read(tmp_path, text):
    (tmp_path / "s.csv").write_text(text)
    return {
        name: d.tolist() for name, d in scenarios.read(tmp_path / "s.csv", 2, Dialect()).items()
    }


@pytest.mark.parametrize(
    "text",
    [
        "period,low,high\n1,5,7\n2,6,8",
        "low,high\n5,7\n6,8",
        "scenario;hour;load\nlow;1;5\nhigh;2;8\nhigh;1;7\nlow;2;6",
    ],
)
def test_wide_and_long_tables_agree(tmp_path, text):
    assert read(tmp_path, text) == {"low": [5, 6], "high": [7, 8]}


@pytest.mark.parametrize(("column", "value"), [("reserve", 1), ("notes", "cold")])
def test_other_columns_are_not_taken_for_scenarios(tmp_path, column, value):
    with pytest.warns(ucjax.InputWarning, match=column):
        assert read(tmp_path, f"period,a,{column}\n1,5,{value}\n2,6,{value}") == {"a": [5, 6]}


def test_a_scenario_of_the_wrong_length_is_named(tmp_path):
    with pytest.raises(ucjax.InputError, match="'a' has 1 periods, but the case has 2"):
        read(tmp_path, "period,a\n1,5")
