import ast
import re
from dataclasses import replace

from mrsistream import Finding, Scan, ScanHeader
from mrsistream.model.finding import doubt, sentences, without_flags
from tests.manual.pages import ROOT


def test_advice_is_kept_only_where_its_flags_are():
    finding = doubt("basis", "No sequence is named.", "Give --sequence or --basis.")
    assert sentences([finding], {"--sequence", "--basis"}) == [
        "No sequence is named. Give --sequence or --basis."
    ]
    assert sentences([finding], {"--sequence"}) == ["No sequence is named."]
    assert (
        without_flags("no dwell time (--dwell); give --f0; or convert it") == "no dwell time; or convert it"
    )


def test_no_message_names_a_flag():
    """Only advice can be left out where the flag is missing."""
    calls = [
        node
        for file in ROOT.glob("mrsistream/**/*.py")
        for node in ast.walk(ast.parse(file.read_text("utf-8")))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("remark", "doubt", "fault")
    ]
    assert len(calls) > 100
    assert [text for call in calls if re.search(r"--\w", text := ast.unparse(call.args[1]))] == []


def test_a_scan_takes_sentences_or_findings_and_its_warnings_are_sentences():
    mirrored = Finding("mirrored", "watch", "It looks mirrored.", "Flip it.")
    scan = Scan(ScanHeader(f0_mhz=123, dwell_s=1e-3, points=16), [], ["a note", mirrored])
    assert scan.warnings == ("a note", "It looks mirrored. Flip it.")
    assert replace(scan, transients=()).findings[1] == mirrored
    assert replace(scan, warnings=scan.warnings[1:]).findings == (mirrored,)
