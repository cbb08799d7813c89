"""Cases and results with what version 2 adds, in every format."""

import json

import jax
import numpy as np
import pytest

import ucjax
from experiments.random_cases import grid_case, operated_case, with_scenarios
from tests.helpers import small, strict_json
from ucjax.io.cases import save

pytestmark = pytest.mark.filterwarnings("ignore::ucjax.InputWarning")
CASES = {
    "operated": operated_case(0, 4, 8),
    "grid": grid_case(0, 4, 8),
    "scenarios": with_scenarios(grid_case(2, 4, 8), 0, 2),
}


@pytest.mark.parametrize("target", ["case.json.gz", "case.xlsx", "folder"])
@pytest.mark.parametrize("name", CASES)
def test_a_case_comes_back_as_it_was_written(tmp_path, name, target):
    save(tmp_path / "first.json", CASES[name])
    problem = ucjax.load(tmp_path / "first.json")
    assert strict_json(tmp_path / "first.json")["format_version"] == 2
    save(tmp_path / target, problem)
    again = ucjax.load(tmp_path / target)
    assert jax.tree.structure(again) == jax.tree.structure(problem)
    for a, b in zip(jax.tree.leaves(again), jax.tree.leaves(problem)):
        np.testing.assert_allclose(a, b, rtol=1e-13)
    found = ucjax.optimize(CASES[name], method="milp", gap=0.05)
    assert ucjax.verify(again, found).cost == pytest.approx(found.cost)


@pytest.mark.parametrize("suffix", ["json", "csv", "xlsx"])
@pytest.mark.parametrize("name", CASES)
def test_a_result_is_verified_evaluated_and_reported(command, tmp_path, name, suffix):
    save(tmp_path / "case.json", CASES[name])
    result = f"result.{suffix}"
    code, out, _ = command("solve", "case.json", "--method", "milp", "--gap", "5%", "--out", result)
    cost = next(line for line in out.splitlines() if line.startswith("cost")).split()[1]
    assert code == 0
    for again in ("verify", "evaluate"):
        code, out, _ = command(again, "case.json", result)
        assert code == 0 and cost in out
    assert command("report", "case.json", result)[0] == 0
    if suffix == "json":
        document = strict_json(result)
        assert document["format_version"] == 2
        assert len(document["thermal_generators"]["G1"]["commitment"]) == 8


def test_what_uses_no_addition_stays_version_1(tmp_path):
    save(tmp_path / "case.json", small(0))
    ucjax.optimize(small(0), gap=0.05).save(tmp_path / "result.json")
    for name in ("case.json", "result.json"):
        assert strict_json(tmp_path / name)["format_version"] == 1


def edited(tmp_path, name, path, value):
    save(tmp_path / "case.json", CASES[name])
    entry = document = strict_json(tmp_path / "case.json")
    *parents, key = path.split("/")
    for parent in parents:
        entry = entry[parent]
    entry[key] = value
    (tmp_path / "case.json").write_text(json.dumps(document))
    return tmp_path / "case.json"


@pytest.mark.parametrize(
    ("name", "path", "value", "message"),
    [
        (
            "operated",
            "storage_units/S1/charge_efficiency",
            90,
            "store 'S1': charge_efficiency is 90",
        ),
        ("operated", "storage_units/S1/energy_t0", 1e4, "'S1': energy_t0 is 10000, outside"),
        ("operated", "storage_units/S1/inflow", [1], "'S1': inflow has 1 values"),
        ("operated", "thermal_generators/G2/available", 0.5, "'G2': available is 0.5"),
        ("operated", "period_minutes", 0, "period_minutes is 0"),
        ("operated", "penalties/surplus_energy", -1, "surplus_energy is -1"),
        ("grid", "thermal_generators/G1/bus", "B9", "unit 'G1': there is no bus 'B9'"),
        ("grid", "thermal_generators/G1/bus", None, "unit 'G1': its bus is missing"),
        ("grid", "lines/L2/reactance", 0, "line 'L2': reactance is 0"),
        ("grid", "contingencies", ["L77"], "contingencies: there is no line 'L77'"),
        ("grid", "demand", 5, "demand is 5 MW in period 1, but that of the buses"),
        ("scenarios", "scenarios/s1/probability", -1, "scenario 's1': probability is -1"),
        ("scenarios", "scenarios/s1/reserves", [1, 2], "scenario 's1': reserves has 2 values"),
        ("scenarios", "scenarios/s2/buses/X", {}, "scenario 's2', bus 'X': there is no bus"),
        ("scenarios", "scenarios/s2/lines", {}, "scenario 's2': a scenario cannot replace lines"),
    ],
)
def test_bad_input_is_named_with_its_place(tmp_path, name, path, value, message):
    with pytest.raises(ucjax.InputError, match=f"case.json.*{message}"):
        ucjax.load(edited(tmp_path, name, path, value))


def test_weights_are_scaled_with_a_warning(tmp_path):
    with pytest.warns(ucjax.InputWarning, match="scaled to 1"):
        ucjax.load(edited(tmp_path, "scenarios", "scenarios/s1/probability", 3))
