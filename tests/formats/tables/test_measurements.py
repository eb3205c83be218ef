import datetime
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import endosim as es
from endosim.formats.files import write_csv
from endosim.formats.tables import sheets
from endosim.formats.tables.measurements import read_measurements

A = es.Compartment("cell")[es.Species("A")]


def model_with(*names):
    return es.Model("m", [], {A: 1}, dict.fromkeys(names, A), {"LHR": {}, "B2AR": {}}, "min")


MODEL = model_with("mean_size", "µ")
CLEAN = "time,mean_size,µ\n0.5,1200.5,0.25\n0.5,1300,\n2,1.125,-0.5\n"
VALUES = [
    ["mean_size", 0.5, 1200.5],
    ["mean_size", 0.5, 1300],
    ["mean_size", 2, 1.125],
    ["µ", 0.5, 0.25],
    ["µ", 2, -0.5],
]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(contents, model=MODEL):
        path = tmp_path / "data.csv"
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode())
        return read_measurements(path, model)

    return read


def rows(measurements):
    return measurements.table[["observable", "time", "value"]].to_numpy().tolist()


def workbook(path, **tables):
    book = openpyxl.Workbook()
    for name, table in tables.items():
        sheet = book.create_sheet(name)
        for row in table:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "contents",
    [
        *(CLEAN.encode(x) for x in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        *(CLEAN.replace("time", x) for x in ("t", "Time (min)", "time_min", "TIME [min]", "# t")),
        *(CLEAN.replace(",", x) for x in ("\t", ";", "|", " ,\u00a0")),
        *(CLEAN.replace("1300,", f"1300,{x}") for x in ("NA", "n/a", "NaN", "#N/A", "-")),
        *(CLEAN.replace("\n", x) for x in ("\r\n", "\r", "\n\n,,\n", ",,\n")),
        GERMAN,
        GERMAN.replace(";", "\t"),
        "sep=;\n" + GERMAN.replace("1200", "1.200").replace("1300", "1.300"),
        CLEAN.replace("1300", '"1,300"').replace("1200", "1 200").replace("-", "−"),
        CLEAN.replace("mean_size", '" Mean Size "'),
        CLEAN.replace("mean_size", "mean size (nm)"),
        CLEAN.replace("1300,", "1300,NA").replace(",", "   "),
        "Experiment 3; 5 µM, at 37 °C\ntime,12:30\n\n" + CLEAN + "# checked\n",
        "µ,time,mean_size\n-0.5,2,1.125\n,0.5,1300\nµ,time,mean_size\n0.25,0.5,1200.5\n",
        "Time (s),mean_size rep 1,mean_size_rep2,µ\n30,1200.5,1300,0.25\n120,1.125,,-0.5\n",
        "Value,Observable,t,replicate\n"
        + "".join(f"{v},{n.lower()},{t},1\n" for n, t, v in VALUES),
    ],
)
def test_files_as_people_save_them_read_like_a_clean_one(read, contents):
    found = read(contents)
    assert (rows(found), found.unused) == (VALUES, ())


def test_frames_and_workbooks_read_like_a_clean_file(tmp_path):
    table = [["time", "mean_size", "µ"], [0.5, 1200.5, "0.25"], [0.5, 1300, None], [2, 1.125, -0.5]]
    frame = pd.DataFrame(table[1:], columns=table[0])
    book = workbook(tmp_path / "a.xlsx", notes=[["About"]], data=[["Title"], [], *table])
    for source in (frame, frame.set_index("time"), frame.convert_dtypes(), book, str(book)):
        assert rows(read_measurements(source, MODEL)) == VALUES
    two = workbook(tmp_path / "b.xlsx", first=table[:2], second=table)
    assert rows(read_measurements(two, MODEL, "second")) == VALUES
    with pytest.raises(es.DataError, match="the sheets 'first', 'second'"):
        read_measurements(two, MODEL)


@pytest.mark.parametrize("title", ["µ_sd", "µ SD", "sd_µ", "µ (sd)", "SD(µ)"])
def test_an_sd_and_a_scenario_go_with_their_value(read, title):
    table = read(f"Scenario,time,mean_size,µ,{title}\nlhr ,1,5,6,0.5\nother,1,,7,\n").table
    assert list(table["scenario"]) == ["LHR", "LHR", "other"]
    np.testing.assert_array_equal(table["sd"], [np.nan, 0.5, np.nan])


def test_one_scenario_typed_in_several_ways_stays_one(read):
    contents = "scenario,time,µ\nCafé,1,1\nCAFÉ.,2,1\n".encode() + "café,3,1\n".encode("cp1252")
    assert list(read(contents).table["scenario"]) == ["Café"] * 3


def test_what_is_not_used_is_reported(read):
    found = read("time,ligand,µ,µ (SEM),meansize\n1,a,1,9,9\n1,b,2,9,9\n2,a,3,9,9\n2,b,4,9,9\n")
    assert list(found.table["value"]) == [1, 2, 3, 4]
    ligand, sem, misspelt = found.unused
    assert "head it 'scenario'" in ligand
    assert "(SEM)" in sem
    assert "Did you mean 'mean_size'" in misspelt
    assert "'pH'" in read("time,observable,value\n1,µ,2\n1,pH,7\n").unused[0]


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("time,µ\n1,2\n\n2,<0.1\n", "row 4, column 'µ': '<0.1' is not a number"),
        ("time,µ\n1,5%\n", "row 2, column 'µ': '5%' is not a number"),
        ("time,µ\n1,1e999\n", "row 2, column 'µ'.*not a finite"),
        ("time,µ\n0:30,1\n", "row 2, column 'time'"),
        ("time,µ\n1,2\n,3\n", "row 3, column 'time': the time is missing"),
        ("time,µ\n-1,2\n", "row 2, column 'time': the time is before 0"),
        ("time\tµ\n1\t1,234\n", "row 2, column 'µ': '1,234' may mean 1.234 or 1234"),
        ("time;µ\n0,5;1.234\n", "row 2, column 'µ': '1.234' may mean"),
        ("time;µ\n0,5;1.5\n", "row 2, column 'µ'.*decimal point.*'0,5' in row 2"),
        ("time,µ\n0,5,1,5\n", "row 2, column 4.*decimal commas"),
        ('time,µ,note\n1,2,"open\n2,3,\n', "row 2: a quotation mark"),
        ("time,µ,µ\n1,2,3\n", "columns 2 .* and 3 .* both give the value of 'µ'"),
        ("time,t,µ\n1,2,3\n", "both give the time"),
        ("time,µ,mean_size,sd\n1,2,3,4\n", "whose sd"),
        ("time,µ,sd\n1,2,0\n", "row 2, column 'sd': an sd must be above 0"),
        ("time,µ,scenario\n1,2,LHR\n2,3,\n", "row 3, column 'scenario'.*missing"),
        ("time,µ\n1,2\ntime,µ,mean_size\n1,2,3\n", "header in row 1 and another in row 3"),
        ("time (frames),µ\n1,2\n", "cannot convert 'frames'"),
        ("time,µ\n(s),\n1,2\n", "row 2, column 'time'.*is a unit"),
        ("scenario,time,µ\nLHR,1,2\nTotal,1,2\n", "row 3, column 'scenario'.*summary"),
        ("t_half,µ\n1,2\n", "no time column"),
        ("time,size\n1,2\n", "no column .* is named after an observable"),
        ("time,µ\n1,NA\n", "no values"),
        ("\n\n", "is empty"),
        (b"\xd0\xcf\x11\xe0\x00\x00", "Save it as CSV"),
        (b"PK\x03\x04 cut off", "not a whole .xlsx"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_place(read, contents, message):
    with pytest.raises(es.DataError, match=message):
        read(contents)


@pytest.mark.parametrize(
    ("cell", "message"),
    [("=1+1", "formula"), (datetime.date(2024, 5, 1), "not a number"), (True, "not a number")],
)
def test_a_cell_of_a_workbook_that_is_no_number_is_refused(tmp_path, cell, message):
    book = workbook(tmp_path / "a.xlsx", data=[["time", "µ"], [1, 2], [2, cell]])
    with pytest.raises(es.DataError, match=f"sheet 'data', row 3, column 'µ'.*{message}"):
        read_measurements(book, MODEL)


def test_names_that_look_like_headings_or_like_each_other(read, tmp_path):
    model = model_with("t", "value", "sd", "name", "Ca", "CA", "=x")
    frame = pd.DataFrame([range(8)], columns=["time", *model.observables])
    write_csv(tmp_path / "own.csv", frame)
    table = read_measurements(tmp_path / "own.csv", model).table
    assert dict(zip(table["observable"], table["value"], strict=True)) == dict(frame.iloc[0, 1:])
    assert rows(read("time,observable,value,sd\n1,sd,2,3\n", model)) == [["sd", 1, 2]]
    assert rows(read("t,Ca\n1,2\n", model)) == [["Ca", 1, 2]]
    with pytest.raises(es.DataError, match="may mean 'Ca' or 'CA'"):
        read("time,ca\n1,2\n", model)


def test_limits_and_missing_files(read, tmp_path, monkeypatch):
    with pytest.raises(es.DataError, match="No such file"):
        read_measurements(tmp_path / "none.csv", MODEL)
    with pytest.raises(es.DataError, match="larger than 20 MB"):
        read(b"1" * (sheets.MAX_BYTES + 1))
    with pytest.raises(es.DataError, match="more than 1,000,000 cells"):
        read_measurements(pd.DataFrame(np.zeros((500_001, 2))), MODEL)
    monkeypatch.setattr(sheets, "_MAX_UNPACKED_BYTES", 1000)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("sheet.xml", " " * 2000)
    with pytest.raises(es.DataError, match="the limit for a table"):
        read_measurements(tmp_path / "packed.xlsx", MODEL)


@settings(max_examples=50)
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1), st.sampled_from(".,")
)
def test_any_number_is_read_as_it_was_written(values, mark):
    frame = pd.DataFrame({"time": f"0{mark}5", "µ": [repr(x).replace(".", mark) for x in values]})
    assert list(read_measurements(frame, MODEL).table["value"]) == sorted(values)
