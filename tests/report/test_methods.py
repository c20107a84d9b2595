import re

import numpy as np
import pytest

import bqrss
from support.helpers import DATA, brief_fit, frame, least_squares_fit, quiet_fit

PHRASES = {
    "not shrunk",
    "are shrunk",
    "half-Cauchy(0, 5)",
    "check-loss regression",
    "one shape",
    "20 clusters of k",
    "20 dates",
    "fixed effects for the 20 groups",
    "random effects are independent",
    "censoring is independent",
    "propensity",
    "asymmetric Laplace",
    "cubic splines",
}
DEFAULT = {"not shrunk", "check-loss regression"}


@pytest.mark.parametrize(
    ("formula", "design", "options", "phrases"),
    [
        ("y ~ x", {}, {}, DEFAULT),
        ("y ~ x", {}, {"safeguards": False}, {"half-Cauchy(0, 5)", "one shape"}),
        (
            "y ~ x",
            {},
            {"posterior": bqrss.LLLS(prior="pooled")},
            {"are shrunk", "check-loss regression"},
        ),
        ("y ~ x + z", {}, {"posterior": bqrss.LLLS(focus="z")}, DEFAULT | {"propensity"}),
        ("y ~ x", {}, {"posterior": bqrss.AsymmetricLaplace()}, {"asymmetric Laplace"}),
        ("y ~ s(x)", {"cluster": "k"}, {}, DEFAULT | {"20 clusters of k", "cubic splines"}),
        ("y ~ x | k", {"time": "k"}, {}, DEFAULT | {"20 dates", "fixed effects for the 20 groups"}),
        ("y ~ x + (1|k)", {}, {}, DEFAULT | {"random effects are independent", "20 clusters of k"}),
        ("censored(y, upper=10) ~ x", {}, {}, DEFAULT | {"censoring is independent"}),
    ],
)
def test_it_says_what_was_done_and_nothing_else(formula, design, options, phrases, tmp_path):
    data = frame().assign(k=np.arange(240) // 12)
    res = quiet_fit(bqrss.quantreg(formula, data, **design), 0.5, **options)
    paragraph, _, _, *references = res.methods().as_text().splitlines()
    assert {phrase for phrase in PHRASES if phrase in paragraph} == phrases
    cited = set(re.findall(r", (\d{4})[);]", paragraph))
    assert cited == {re.search(r"\((\d{4})\)", each)[1] for each in references}
    res.save(tmp_path / "fit.bqrss")
    assert bqrss.load(tmp_path / "fit.bqrss").methods() == res.methods()


def test_two_way_clusters_and_sampling_weights_make_a_true_sentence():
    data = frame().assign(k=np.arange(240) // 12, t=np.arange(240) % 20)
    model = bqrss.quantreg("y ~ x", data, cluster=["k", "t"], sampling_weights=data.x)
    text = brief_fit(model, 0.5).methods().as_text()
    assert "allows for the sampling weights and dependence within 20 clusters" in text
    assert "the mean of the one-way variances, with a correction" in text
    assert "earlier versions have the subtitle" in text


def test_only_a_selected_subset_speaks_of_the_search(res):
    assert "do not allow for the selection" in res.methods().as_text()
    assert "at every quantile" in res.common_subset().methods().as_text()
    assert "all terms, whose intervals involve no selection" in res.full.methods().as_text()
    assert "that we named" in res.project("x").methods().as_text()


def test_names_stay_text(data):
    prose = least_squares_fit(
        bqrss.quantreg("`a_<b>` ~ x", data.assign(**{"a_<b>": data.y}))
    ).methods()
    assert "imported 400 posterior draws" in prose.as_text()
    assert r"a\_$<$b$>$" in prose.as_latex()
    assert r"a\_\<b\>" in prose.as_markdown()
    assert "a_&lt;b&gt;" in prose.as_html()


@pytest.mark.parametrize("version", [1, 2, 3, 4])
def test_older_files_do_not_claim_todays_prior(version):
    text = bqrss.load(DATA / f"format_{version}.bqrss").methods().as_text()
    assert "location-scale model" in text
    assert "not shrunk" not in text


def test_it_names_kept_terms_and_levels_beyond_the_rows(data):
    text = quiet_fit(bqrss.quantreg("y ~ x + z", data[:60]), 0.01, keep="z").methods().as_text()
    assert "We kept z in every subset" in text
    assert "At tau = 0.01 next to no rows" in text
