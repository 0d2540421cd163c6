from mrsistream.assess.assessor import assess_scan
from mrsistream.stream import recording
from mrsistream.stream.events import Arrived, Stored
from mrsistream.stream.intake import Intake
from mrsistream.stream.wire import End, Numbered, Start


def test_live_verdicts_pass_a_gap_and_the_stored_result_does_not(tmp_path, make_scan, settle, monkeypatch):
    monkeypatch.setattr(recording, "_GAP_S", -1)
    scan = make_scan(8)
    with Intake(tmp_path) as intake:
        intake.receive(Start(scan="a", header=scan.header))
        for number, transient in enumerate(scan.transients):
            if number != 4:
                intake.receive(Numbered("a", number, transient))
        events = [event for _ in range(30) for event in intake.advance()]
        assert sum(isinstance(event, Arrived) for event in events) == len(scan.transients) - 1
        intake.receive(Numbered("a", 4, scan.transients[4]))
        intake.receive(End(scan="a", count=len(scan.transients)))
        (stored,) = (event for event in settle(intake, Stored) if isinstance(event, Stored))
    assert stored.result.summary() == assess_scan(scan).advised().summary()
