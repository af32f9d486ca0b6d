from pathlib import Path

import numpy as np
import pytest

from rcoa_nmpc.errors import InputError
from rcoa_nmpc.sim.trace import Trace, read_trace, write_trace

STORED = Path(__file__).parents[1] / "fixtures" / "version_1" / "trace.csv"
TEXT = STORED.read_text()

SAVED_AGAIN = {
    "windows": TEXT.replace("\n", "\r\n").encode("utf-8-sig"),
    "semicolons and decimal commas": TEXT.replace(",", ";").replace(".", ",").encode(),
    "tabs": TEXT.replace(",", "\t").encode("utf-16"),
    "spaces, capitals and empty rows": TEXT.replace(",", ", ").replace("\n", "\n,,\n\n").upper().encode(),
    "a further column": "".join(f"note,{line}\n" for line in TEXT.splitlines()).encode(),
    "a title": f"My flight\n\n{TEXT}".encode(),
}


@pytest.mark.parametrize("form", SAVED_AGAIN)
def test_a_trace_saved_by_a_spreadsheet_reads_the_same(tmp_path, form):
    (tmp_path / "t.csv").write_bytes(SAVED_AGAIN[form])
    trace, stored = read_trace(tmp_path / "t.csv"), read_trace(STORED)
    assert (trace.states.tolist(), trace.modes.tolist()) == (stored.states.tolist(), stored.modes.tolist())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no row names the columns"),
        (TEXT.splitlines()[0], "no rows"),
        (TEXT.replace("qw", "w"), ":1: .* once: qw"),
        (TEXT[:-60], ":3: .* only 14 values"),
        (TEXT.replace("-9.988000000", "nan"), ":3: .* not finite"),
        (TEXT.replace("-9.988000000", '"-9,988"'), ":3: .* could not convert"),
        (TEXT.replace("0.001000000", "-1"), "backwards"),
        (TEXT.replace("hover", "hov"), "'hov' is not a valid Mode"),
        (TEXT.replace("0.800000000", "0"), "unit quaternion"),
    ],
)
def test_a_damaged_trace_is_refused_by_line(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_trace(tmp_path / "t.csv")


def test_a_trace_has_a_column_for_each_rotor(tmp_path):
    stored, file = read_trace(STORED), tmp_path / "t.csv"
    more = np.tile(np.arange(8.0), (len(stored), 1))
    write_trace(file, Trace(stored.times, np.hstack([stored.states, more]), stored.modes))
    assert file.read_text().splitlines()[0].endswith(",u9,u10,u11,mode")
    assert read_trace(file).thrusts[:, 4:].tolist() == more.tolist()
    file.write_text(file.read_text().replace("u7", "x7"))
    with pytest.raises(InputError, match="once: u7"):
        read_trace(file)
