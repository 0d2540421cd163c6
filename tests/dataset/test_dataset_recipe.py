import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from mrsistream.dataset.check import check_recipe
from mrsistream.dataset.recipe import load_recipe
from mrsistream.io.definitions import shipped
from mrsistream.model.errors import InputError

START = 'count = 2\nsequence = "press"\nphantom = "braino"\n'


@pytest.fixture
def recipe(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "mine.toml").write_bytes(text.encode(encoding))
        return load_recipe(tmp_path / "mine.toml")

    return load


def test_draws_follow_their_distributions(recipe):
    loaded = recipe(
        START + "[artefacts.x]\nprobability = 0.25\n[set]\na = {min = 2, max = 6}\n"
        "b = {min = 1, max = 100, log = true}\nc = {min = 8, max = 30, step = 8}\n"
        "d.e = {choices = ['x', [1, 2]]}\nf = [1, 2]\ng = {min = 0.1, max = 0.3, step = 0.1}"
    )
    drawn = [loaded.subject(number).settings for number in range(600)]
    column = {key: [settings[key] for settings in drawn] for key in drawn[0]}
    assert stats.kstest(column["a"], stats.uniform(2, 4).cdf).pvalue > 0.001
    assert stats.kstest(column["b"], stats.loguniform(1, 100).cdf).pvalue > 0.001
    assert abs(stats.spearmanr(column["a"], column["b"]).statistic) < 0.15
    values, counts = np.unique(column["c"], return_counts=True)
    assert values.tolist() == [8, 16, 24] and stats.chisquare(counts).pvalue > 0.001
    assert set(map(str, column["d.e"])) == {"x", "[1, 2]"}
    assert column["f"] == [[1, 2]] * 600
    assert set(column["g"]) == {0.1, 0.2, 0.3}
    struck = sum("x" in loaded.plan(index).artefacts for index in range(600))
    assert stats.binomtest(struck, 600, 0.25).pvalue > 0.001


def test_a_new_key_leaves_the_other_draws(recipe):
    te = "te_ms = {min = 30, max = 99}\n"
    before, after = (
        recipe(f"{START}[set]\n{te}"),
        recipe(f"{START}[set]\nb1_scale = {{min = 1, max = 2}}\n{te}"),
    )
    assert before.subject(1).settings["te_ms"] == after.subject(1).settings["te_ms"]
    assert before.fingerprint() != after.fingerprint()


def test_the_fingerprint_follows_content_and_not_layout(recipe, tmp_path):
    own = START.replace("press", "own.toml")
    press = shipped("sequences")["press"].read_text()
    (tmp_path / "own.toml").write_text(press)
    first = recipe(own).fingerprint()
    assert recipe("# 5 \u00b5s\r\n" + own.replace("\n", "\r\n"), "utf-16").fingerprint() == first
    (tmp_path / "own.toml").write_text(press.replace("te_ms = 30", "te_ms = 31"))
    assert recipe(own).fingerprint() != first


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (START + "sead = 1", "sead: unknown key; did you mean seed?"),
        (START.replace("2", "true"), "count: "),
        (START.replace("2", "1_000_001"), "count: "),
        (START.replace("braino", "brano"), "did you mean braino?"),
        (START + "[set]\nte = 30", "set.te: unknown key; did you mean te_ms?"),
        (START + "[set]\nte_ms = {min = 30, mx = 40}", "set.te_ms: mx: unknown key; did you mean max?"),
        (START + "[set]\nte_ms = {min = 50, max = 40}", "set.te_ms: min (50) is above max (40)"),
        (START + "[set]\nte_ms = {choice = [30]}", "did you mean choices?"),
        (START + "[set]\nte_ms = {min = 3, max = 4000}", "te_ms"),
        (START + "[set]\nte_ms = 2026-01-01", "set.te_ms"),
        (START + "[set]\ntransients = {min = 8, max = 16}", "needs step = 1"),
        (START + "[artefacts.drfit]\nprobability = 0", "did you mean drift?"),
        (START + "[artefacts.drift]\nhz_per_mn = 1", "artefacts.drift: hz_per_mn: unknown key; did you mean"),
        (START + "[artefacts.drift]\nprobabilty = 1", "did you mean probability?"),
        (START + "[artefacts.drift]\nprobability = 30", "artefacts.drift.probability"),
        (START + "[artefacts.spike]\nat = 64", "64 is past the last transient"),
        (START + '[set]\ngrid = "4x4"\n[artefacts.lipid]', "artefacts.lipid: is for single voxels"),
    ],
)
def test_mistakes_are_named(recipe, text, message):
    with pytest.raises(InputError, match=r"mine\.toml: .*" + re.escape(message)):
        check_recipe(recipe(text))


def test_shipped_and_documented_recipes_are_sound(recipe):
    page = (Path(__file__).parents[2] / "docs/reference/datasets.md").read_text()
    documented = recipe(re.search(r"```toml.*?\n(.*?)```", page, re.DOTALL)[1])
    for each in (documented, *map(load_recipe, shipped("recipes"))):
        checked = []
        check_recipe(each, checked.append)
        assert checked[-1] == each.count
