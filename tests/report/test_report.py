import html.parser
import io
import types

import numpy as np

import ucjax
from tests.helpers import small
from ucjax import exact
from ucjax.model.outcome import Milestone, Outcome, judged
from ucjax.report import figures, page

NAMES = "<script>alert(1)</script>", "=SUM(A1)", r"$\bad{$", "_x"


def tags_of(text):
    tags = []
    parser = html.parser.HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(text)
    return tags


def test_the_page_is_self_contained_and_names_stay_text(tmp_path):
    problem = small(0).replace(unit_names=NAMES)
    best = judged(problem, *exact.solve(problem).dispatch)
    history = Milestone(1, 0, [2e5, np.inf]), Milestone(2, 0, [1e5, 2e5])
    page.write(
        tmp_path / "page.html",
        "<b>case</b>",
        problem,
        Outcome(best, 0.99 * best.cost, history=history),
    )
    text = (tmp_path / "page.html").read_text()
    tags = tags_of(text)
    assert not {"script", "b"} & {tag for tag, _ in tags} and "&lt;script&gt;" in text
    assert all(a[key].startswith("data:") for _, a in tags for key in ("src", "href") if key in a)
    assert sum(tag == "img" for tag, _ in tags) == 6
    assert f"{best.cost:,.2f}" in text and "1.0000%" in text


def test_a_thousand_units_are_grouped():
    problem = ucjax.load("kazarlis-1000")
    on = np.random.default_rng(0).random((24, 1000)) < np.linspace(0, 1.2, 1000)
    result = types.SimpleNamespace(
        commitment=on, power=on * problem.p_min, renewable_power=np.zeros((24, 0))
    )
    plots = figures(problem, result)
    assert set(plots) == {"dispatch", "commitment", "reserve", "costs"}
    assert len(plots["dispatch"].axes[0].get_legend().get_texts()) == 6
    plots["commitment"].savefig(io.BytesIO())
