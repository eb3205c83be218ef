import csv
import signal
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import endosim as es
from endosim.formats import files


@given(st.lists(st.text() | st.sampled_from(["..", "../x", "x", "X", "x-2", "-rf", "é" * 300])))
def test_safe_names_are_distinct_and_stay_in_their_folder(names):
    safe = files.safe_names(names)
    assert len({name.casefold() for name in safe}) == len(names)
    for name in safe:
        assert name[0] not in ".-"
        assert not set(name) & set('/\\:*?"<>| \n\0$`')
        assert len(name.encode()) < 200


def test_plain_names_are_kept_and_devices_are_not():
    assert files.safe_names(["LHR-H1", "β2AR", "v1.5", "NUL"]) == ["LHR-H1", "β2AR", "v1.5", "_NUL"]


def test_text_in_a_csv_file_is_no_formula_and_numbers_stay_numbers(tmp_path):
    table = pd.DataFrame({"=1+1": ["@a", " +b", 'c,"d"'], "κ": [-1.5, 0.1 + 0.2, 1e-300]})
    files.write_csv(tmp_path / "table.csv", table)
    with (tmp_path / "table.csv").open(encoding="utf-8-sig") as stream:
        assert list(csv.reader(stream)) == [
            ["'=1+1", "κ"],
            ["'@a", "-1.5"],
            ["' +b", "0.30000000000000004"],
            ['c,"d"', "1e-300"],
        ]


def test_ctrl_c_while_files_move_waits_for_the_last(tmp_path, monkeypatch):
    def interrupted(draft, target, move=Path.replace):
        signal.raise_signal(signal.SIGINT)
        move(draft, target)

    monkeypatch.setattr(Path, "replace", interrupted)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt), files.replacing_in(tmp_path) as drafts:
            for name in "ab":
                (drafts / name).touch()
    finally:
        signal.signal(signal.SIGINT, previous)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b"]


def test_a_link_goes_on_pointing_at_the_file(tmp_path):
    (tmp_path / "link").symlink_to(tmp_path / "real")
    files.write_text(tmp_path / "link", "new")
    assert (tmp_path / "real").read_text() == "new"


def test_a_folder_is_not_replaced(tmp_path):
    (tmp_path / "taken").mkdir()
    with pytest.raises(es.DataError, match="is a folder"):
        files.write_text(tmp_path / "taken", "new")
