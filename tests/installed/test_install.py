"""Both ways to install bring all that is shipped."""

import json
import re
from urllib.request import urlopen

import pytest

from tests.installed.servers import serving
from tests.manual.pages import ROOT


@pytest.fixture(scope="module", params=["wheel", "git"])
def installed(request, install):
    if request.param == "wheel":
        return request.getfixturevalue("wheel")
    if not (ROOT / ".git").exists():
        pytest.skip("needs a git checkout")
    return install(f"git+{ROOT.as_uri()}")


def test_the_package_comes_from_the_environment(installed, tmp_path):
    where = installed.run(["python", "-c", "import mrsistream; print(mrsistream.__file__)"], tmp_path)
    assert where.startswith(str(installed.programs.parent))


@pytest.mark.parametrize(
    ("folder", "listing"),
    [("phantoms", "phantom --list"), ("sequences", "sequence --list"), ("qa", "qa list")],
)
def test_definitions_are_shipped(installed, tmp_path, folder, listing):
    printed = installed.run(["mrsistream", *listing.split()], tmp_path)
    assert (
        set() < {file.stem for file in (ROOT / folder).glob("*.toml")} <= set(re.findall(r"[\w-]+", printed))
    )


def test_the_demo_runs_and_the_model_scores_its_scan(installed, tmp_path):
    demo = json.loads(installed.run(["mrsistream", "demo", "--json"], tmp_path))
    assert demo["qa_verdict"] == "pass"
    assert all(
        "<img" in (tmp_path / demo[key]).read_text("utf-8") for key in ("report_file", "qa_report_file")
    )
    score = json.loads(installed.run(["mrsistream", "qc", "score", demo["file"], "--json"], tmp_path))
    assert score["probability"][0] > 0.5


def test_the_page_comes_with_all_that_it_loads(installed, tmp_path):
    command = ["mrsistream", "serve", "--store", "scans", "--listen", "tcp://127.0.0.1:0", "--http", "0"]
    with serving(installed, command, tmp_path) as greeting:
        address = re.search(r"http://[\d.:]+", greeting)[0]
        with urlopen(address) as page:
            loaded = set(re.findall(r'(?:src|href)="/?(static/[^"]+)"', page.read().decode()))
        assert any("plotly" in name for name in loaded)
        for name in loaded | {f"static/{file.name}" for file in ROOT.glob("mrsistream/web/static/*.js")}:
            with urlopen(f"{address}/{name}") as answer:
                assert answer.read()
