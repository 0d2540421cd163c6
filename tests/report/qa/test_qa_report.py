import csv
import html
import json

import pytest
from pypdf import PdfReader

from mrsistream.model.errors import InputError
from mrsistream.qa.history.runs import Entry, subject_of
from mrsistream.qa.history.trend import find_trend
from mrsistream.qa.protocol import load_protocol
from mrsistream.qa.record import Cause, Curve, ExtraFile, Run
from mrsistream.qa.run import Outcome, run_protocol
from mrsistream.qa.wording import against_baseline, quantity
from mrsistream.report.qa.run import run_document
from mrsistream.report.qa.write import write_qa_report, write_trend_report
from tests.qa.made_runs import made_run
from tests.qa.made_scans import scan

SCANNER = "=1+1 <b>Томограф</b> & 東京"


def text_of(path):
    if path.suffix == ".html":
        return html.unescape(path.read_text(encoding="utf-8"))
    return " ".join(" ".join(page.extract_text() for page in PdfReader(path).pages).split())


@pytest.mark.parametrize("suffix", [".html", ".pdf"])
def test_both_forms_tell_the_whole_run_with_the_verdict_first(tmp_path, suffix):
    curve = Curve(name="Efficiency", x_label="Edge", x_unit="mm", y_unit="fraction", x=(10, 20), y=(0.1, 0.7))
    more = {"curves": [curve], "likely_causes": [Cause(name="receive coil")], "missing_steps": ["left"]}
    run = made_run(snr=42.0, scanner=SCANNER, **more)
    write_qa_report(path := tmp_path / f"report{suffix}", Outcome(run, {}))
    text = text_of(path)
    overview = [
        "Fail: outside",
        "SNR is 42.0 (action limit: ≥ 50)",
        "found for: left",
        "Receive coil",
        "A paper",
    ]
    overview += ["Signature", "Efficiency", "MRSinMRS", run.scans[0].checksum]
    places = [text.index(words) for words in overview]
    assert places == sorted(places)
    assert "<b>Томограф</b> &" in text and "東京" in text and "<b>Томограф".encode() not in path.read_bytes()


def test_json_gives_the_run_back_and_csv_runs_no_formula(tmp_path):
    run = made_run(snr=-3.5, scanner=SCANNER, coil="head;@SUM(1)")
    for name in ("report.json", "report.CSV"):
        write_qa_report(tmp_path / name, Outcome(run, {}))
    assert Run.model_validate(json.loads((tmp_path / "report.json").read_bytes())) == run
    text = (tmp_path / "report.CSV").read_text(encoding="utf-8")
    assert text[0] == "\ufeff"
    [row] = csv.DictReader(text[1:].splitlines())
    assert (row["scanner"], row["coil"], row["value"]) == (f"'{SCANNER}", "head;'@SUM(1)", "-3.5")
    assert (row["action_low"], row["action_high"], row["schema_version"]) == ("50.0", "", "1")


def test_a_row_longer_than_a_page_is_all_in_the_pdf(tmp_path):
    extras = [ExtraFile(file=f"image-of-another-series-{at}.dcm", reason="not a scan") for at in range(250)]
    write_qa_report(path := tmp_path / "report.pdf", Outcome(made_run(extra_files=extras), {}))
    text = text_of(path)
    assert all(extra.file in text for extra in extras)


def test_an_unknown_format_leaves_no_file(tmp_path):
    with pytest.raises(InputError, match="must end in"):
        write_qa_report(tmp_path / "report.docx", Outcome(made_run(), {}))
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("suffix", [".html", ".pdf"])
def test_the_trend_report_names_the_drift(tmp_path, suffix):
    runs = [made_run(day, 100 - day + 0.3 * (-1) ** day) for day in range(11)]
    trend = find_trend(subject_of(runs[0]), [Entry(str(at), run.date, run) for at, run in enumerate(runs)])
    write_trend_report(path := tmp_path / f"trend{suffix}", [trend])
    assert "SNR: a drift of -10.0 since 2026-01-01, still within limits." in text_of(path)


def test_without_a_reference_the_banner_is_not_green_and_the_residual_water_shows():
    outcome = run_protocol(load_protocol("daily"), [scan("a", {2.008: 1.0, 3.027: 0.8, 3.2: 0.5, 4.65: 5})])
    document = run_document(outcome)
    assert (outcome.run.verdict, document.banner.state) == ("pass", "watch")
    assert "Water suppression" in document.banner.reasons[0]
    [picture] = [picture for section in document.sections for picture in section.pictures]
    ppm, size = picture.figure.axes[-2].lines[0].get_data()
    assert ppm[size.argmax()] == pytest.approx(4.65, abs=0.02)
    assert size.max() / size[ppm < 2.5].max() == pytest.approx(5, rel=0.15)


def test_a_change_has_no_more_digits_than_its_value():
    assert against_baseline(1.680069, 1.68, "Hz", 0.02) == "baseline 1.68 Hz (+0.00 Hz)"
    assert against_baseline(0, 1.5625, "%", None) == "baseline 1.56% (-1.56%)"


def test_quantities_are_rounded_to_what_is_known():
    assert quantity(0.7312, "fraction", 0.012) == "73.1 ± 1.2%"
    assert quantity(0.940894, "fraction", 1e-6) == "94.09 ± 0.01%"
    assert quantity(127.731594, "MHz") == "127.731594 MHz"
    assert quantity(2.5e-8, "a.u./mL") == "0.0000000250 a.u./mL"
    assert quantity(1234.56, "ratio", 87) == "1235 ± 87"
    assert quantity(-0.00004, "Hz", 0.2) == "0.00 ± 0.20 Hz"
