import numpy as np
import pytest

from mrsistream.model.errors import InputError
from mrsistream.physics.pulses.files import parse_waveform

RF = np.sinc(np.linspace(-1.9, 1.9, 32)) + 0j
COLUMNS = {"a": abs(RF), "p": np.angle(RF, deg=True), "r": RF.real, "i": RF.imag, "l": np.full(32, 1)}
COLUMNS |= {"n": np.arange(32), "m": np.arange(1, 33), "t": np.arange(32) / 30, "u": np.arange(32) ** 2}


def table(titles, order, between=","):
    rows = zip(*(COLUMNS[key] for key in order), strict=True)
    return "\n".join([titles, *(between.join(f"{value:.6g}" for value in row) for row in rows)])


@pytest.mark.parametrize(
    ("titles", "order", "between"),
    [
        (",amplitude,phase", "nap", ","),
        (",0,1", "nap", ","),
        (",Unnamed: 0,amplitude,phase", "nnap", ","),
        ('"","phase","amplitude"', "mpa", ","),
        ('"amplitude" "phase"', "map", " "),
        ("\treal\timag", "nri", "\t"),
        ("Time (ms);Amplitude (a.u.);Phase (deg)", "tap", ";"),
        ("# amplitude phase time", "apt", " "),
        ("sample,length,phase,magnitude", "mlpa", ","),
        ("t,re,im,abs,phase", "triap", ","),
        ("", "tap", " "),
        ("", "apn", " "),
    ],
)
def test_an_index_or_a_time_is_no_part_of_the_pulse(titles, order, between):
    assert parse_waveform(table(titles, order, between), ".csv").rf == pytest.approx(RF, abs=1e-5)


def test_uneven_times_and_an_empty_column_are_refused():
    with pytest.raises(InputError, match="counts time or samples"):
        parse_waveform(table(",amplitude,phase", "na"), ".csv")
    with pytest.raises(InputError, match=r"column 1 .* equal steps"):
        parse_waveform(table("time,amplitude,phase", "uap"), ".csv")


def test_the_shared_table_with_an_index(cases):
    texts = [(cases / f"pulse_with_index/{name}.csv").read_text() for name in ("pandas", "right")]
    ours, right = (parse_waveform(text, ".csv").rf for text in texts)
    assert ours.size == 64 and np.array_equal(ours, right)
