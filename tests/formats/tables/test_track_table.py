"""Reading and writing track tables."""

import gzip

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from closecall import InputError, InputWarning, load
from closecall.formats.output import atomic, write_table
from closecall.scenarios.demo import demo

CLEAN = """time,id,type,x,y,heading,speed,length,width
0.0,007,car,1000.5,0.25,0.0,10.0,4.5,1.8
0.0,Müller,truck,1030.0,3.5,0.0,8.0,12.0,2.5
0.1,007,car,1001.5,0.25,0.0,10.0,4.5,1.8
0.1,Müller,truck,1030.8,3.5,0.0,8.0,12.0,2.5
"""
HEADER, *ROWS = CLEAN.splitlines()
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
VARIANTS = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "code page": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "decimal commas": GERMAN.encode(),
    "decimal commas and thousands": GERMAN.replace(";10", ";1.0").replace("1.0,0", "10,0").encode(),
    "quoted thousands": CLEAN.replace("1000.5", '"1,000.5"').encode(),
    "spaces and capitals": "\n".join([HEADER.upper(), *ROWS]).replace(",", " , ").encode(),
    "title and empty rows": (
        "Drive 7, morning\n\n" + CLEAN.replace("\n", "\n,,,,,,,,\n\n")
    ).encode(),
    "unsorted": "\n".join([HEADER, *ROWS[::-1]]).encode(),
    "trailing separators": CLEAN.replace("\n", ",\n").encode(),
}


def read(folder, content):
    (folder / "drive.dat").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load(folder / "drive.dat")


def test_the_clean_table(tmp_path):
    tracks = read(tmp_path, CLEAN).tracks
    assert tracks.row(3)[:9] == (0.1, "Müller", "truck", 1030.8, 3.5, 0.0, 8.0, 12.0, 2.5)
    assert tracks["id"][0] == "007"


@pytest.mark.parametrize("name", VARIANTS)
def test_tables_as_people_save_them(tmp_path, name):
    assert read(tmp_path, VARIANTS[name]).tracks.equals(read(tmp_path, CLEAN).tracks)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "the file is empty"),
        (HEADER, "no rows"),
        ("hello\nworld", "not a format that closecall reads"),
        ("time,id,x\n0,a,1", "no column y"),
        ("time,id,x,y,x\n0,a,1,2,3", "two columns are named x"),
        (CLEAN.replace("1001.5", "NaN"), "line 4 .*'007'.* x is nan"),
        (CLEAN.replace("1001.5", ""), "line 4 .* x is missing"),
        (CLEAN.replace("1001.5", "far"), "line 4: x is 'far'"),
        (CLEAN.replace("1001.5", "1001,5"), "line 4 has more cells"),
        (CLEAN.replace("8.0", "inf"), "speed is inf"),
        (CLEAN.replace("12.0", "-12.0"), "line 3 .* length is -12"),
        (CLEAN[:-14], "line 5 is cut short"),
        ("time;id;x;y\n0;a;1,500;0", "decimal or for thousands"),
        ("time,id,x,y\n0,a,0,0\n0.1,a,5000,0", "check their units"),
        (gzip.compress(CLEAN.encode())[:-20], "gzip file is damaged"),
        (b"PAR1 and no more", "Parquet file is broken"),
    ],
)
def test_bad_tables_name_the_file_and_the_place(tmp_path, content, words):
    with pytest.raises(InputError, match=f"drive.dat: .*{words}"):
        read(tmp_path, content)


def test_an_extra_cell_is_seen_even_if_its_column_is_not_used(tmp_path):
    with pytest.raises(InputError, match="line 3 has more cells"):
        read(tmp_path, "time,id,x,y,note\n0,a,1,2,ok\n0.1,a,1,5,2,ok\n")


def test_the_user_is_told_what_was_assumed(tmp_path):
    with pytest.warns(InputWarning) as told:
        tracks = read(
            tmp_path, "time,id,type,x,y,colour\n0,a,yeti,0,0,red\n0,a,yeti,1,0,red\n"
        ).tracks
    text = "\n".join(str(warning.message) for warning in told)
    for words in (
        "not used: colour",
        "an id and time repeat in 1 of the rows, with other values in 1",
        "'yeti'",
        "type: length, width",
        "heading, speed",
    ):
        assert text.count(words) == 1
    assert tracks["x"].to_list() == [1]


@given(
    st.integers(0, len(CLEAN)),
    st.integers(0, 30),
    st.binary(max_size=3) | st.sampled_from([b'"', b"\n", b","]),
)
def test_altered_tables_give_a_result_or_a_clear_error(tmp_path, start, length, patch):
    content = CLEAN.encode()
    try:
        tracks = read(tmp_path, content[:start] + patch + content[start + length :]).tracks
    except InputError:
        return
    assert tracks["x"].is_finite().all()


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_a_written_table_reads_back_the_same(tmp_path, suffix):
    names = {"ego": "=1+1", "van": "'=x", "truck": "-7", "overtaker": 'a,"b"'}
    tracks = demo().tracks.with_columns(pl.col("id").replace(names)).sort("time", "id")
    write_table(tracks, tmp_path / f"out{suffix}")
    assert load(tmp_path / f"out{suffix}").tracks.equals(tracks)


def test_a_spreadsheet_gets_text_and_no_formula(tmp_path):
    write_table(pl.DataFrame({"id": ["=1+1", "@x", "-7", "-a"], "x": -1.5}), tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_text().split() == [
        "id,x",
        "'=1+1,-1.5",
        "'@x,-1.5",
        "-7,-1.5",
        "'-a,-1.5",
    ]


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    def interrupted():
        with atomic(tmp_path / "out.csv") as file:
            file.write(b"half")
            raise KeyboardInterrupt

    (tmp_path / "out.csv").write_text("old")
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]
