import csv

import pytest
from hypothesis import given
from hypothesis import strategies as st

from pulsewarden.recordings import csv_text, read_rows


@pytest.mark.parametrize("text", ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", "\r=1", " =1", "\uff1d1"])
def test_text_cannot_become_a_formula(text):
    assert csv_text(text) == f"'{text}"


@given(st.text("='-@+a é,\";", min_size=1).filter(lambda text: text == text.strip()))
def test_safe_text_reads_back_as_it_was(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "rows.csv"
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file).writerows([["id", "text"], [1, csv_text(text)]])
    assert [row["text"] for row in read_rows(path, ["id", "text"])] == [text]
