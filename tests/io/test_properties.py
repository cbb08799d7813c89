import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import ucjax
from experiments.random_cases import random_case
from tests.helpers import assert_same_problem, small
from ucjax.io.cases import save

pytestmark = pytest.mark.filterwarnings("ignore::ucjax.InputWarning")
AWKWARD = st.sampled_from(
    [
        "=SUM(A1)",
        "<script>",
        " a ",
        "'=b",
        "'c",
        "-1",
        "007",
        "a,b;c",
        '"',
        "#1",
        "Total",
        "1e3",
        "_x000D_",
    ]
)
NAMES = (
    AWKWARD | st.text(st.characters(exclude_categories=["Cc", "Cs", "Cn"]), min_size=1, max_size=8)
).filter(str.strip)
JUNK = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=2), inner, max_size=2)
    ),
    max_leaves=3,
)
SCRAPS = st.binary(max_size=4) | st.sampled_from(
    [b",", b";", b"\n", b'"', b"-", b"1e999", b"inf", b"nan", b"|", b":", b"%"]
)


@pytest.mark.parametrize("name", ["case.json", "case.json.gz", "case.xlsx", "tables"])
@settings(max_examples=30)
@given(
    seed=st.integers(0, 10**6),
    names=st.lists(NAMES, min_size=4, max_size=4, unique=True),
    surplus=st.booleans(),
)
def test_saving_and_loading_loses_nothing(tmp_path, name, seed, names, surplus):
    problem = random_case(seed, 3, 1 + seed % 5).replace(
        unit_names=names[:3], renewable_names=names[3:], allow_surplus=surplus
    )
    save(tmp_path / name, problem)
    assert_same_problem(ucjax.load(tmp_path / name), problem)


def loads_or_names_the_file(case, folder):
    try:
        assert ucjax.load(case).periods > 0
    except ucjax.InputError as error:
        assert str(folder) in str(error)


@pytest.mark.parametrize(
    "name", ["case.json", "case.json.gz", "case.xlsx", "tables/units.csv", "tables/demand.csv"]
)
@settings(max_examples=120)
@given(
    edits=st.lists(
        st.tuples(st.integers(0, 999), st.sampled_from([0, 1, 3, 20, 10**6]), SCRAPS),
        min_size=1,
        max_size=3,
    )
)
def test_damaged_bytes_get_a_message_and_never_a_traceback(tmp_path, name, edits):
    case = tmp_path / name.split("/")[0]
    save(case, small(0))
    data = (tmp_path / name).read_bytes()
    for place, cut, scrap in edits:
        at = place * len(data) // 1000
        data = data[:at] + scrap + data[at + cut :]
    (tmp_path / name).write_bytes(data)
    loads_or_names_the_file(case, tmp_path)


@settings(max_examples=300)
@given(route=st.lists(st.integers(0, 99), min_size=1, max_size=5), junk=JUNK)
def test_a_wrong_value_anywhere_in_json_gets_a_message(tmp_path, route, junk):
    save(tmp_path / "case.json", small(0))
    node = document = json.loads((tmp_path / "case.json").read_text())
    for turn in [5, *route] if route[0] % 3 else route:
        if isinstance(node, dict | list):
            parent, key = (
                node,
                (list(node) if isinstance(node, dict) else range(len(node)))[turn % len(node)],
            )
            node = parent[key]
    parent[key] = junk
    (tmp_path / "case.json").write_text(json.dumps(document))
    loads_or_names_the_file(tmp_path / "case.json", tmp_path)
