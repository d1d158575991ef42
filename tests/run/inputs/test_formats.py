"""Workbooks, Parquet and compressed files, as other libraries write them."""

import bz2
import gzip
import io
import lzma
import sys
import zipfile

import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

from nestopt import ArgumentError, Choice, Integer, Space
from nestopt.cli.study.designs import read_designs, with_vectors
from nestopt.run.inputs import formats, parquet, results, sheets
from nestopt.run.inputs.reading import MEGABYTE
from tests.run.inputs.support import read_known, read_results

PLANE = Space({"x": Integer(0, 99), "y": Integer(0, 99)})
ROWS = [["x", "y", "value"], [1, 2, 1.234], [3, 4, -0.5]]
EXPECTED = [{"x": 1, "y": 2, "value": 1.234}, {"x": 3, "y": 4, "value": -0.5}]
TEXT = b"x,y,value\n1,2,1.234\n3,4,-0.5\n"


@pytest.fixture
def path(tmp_path):
    """A name that says nothing of the kind of file."""
    return tmp_path / "table"


def results_in(path, space=PLANE):
    return [record.theta | {"value": record.value} for record in read_results(path, space)]


def save_workbook(path, **sheets):
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(row)
    workbook.save(path)
    return workbook


def zipped(files):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def with_parts_changed(path, change):
    with zipfile.ZipFile(path) as archive:
        parts = {name: change(archive.read(name)) for name in archive.namelist()}
    path.write_bytes(zipped(parts))


PACKERS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "zip": lambda data: zipped({"a/table.csv": data, "__MACOSX/._table.csv": b""}),
}


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
def test_compressed_text(path, pack):
    path.write_bytes(pack(TEXT))
    assert results_in(path) == read_designs(path) == EXPECTED
    path.write_bytes(pack(pd.DataFrame(EXPECTED).to_json(orient="records").encode()))
    assert results_in(path) == EXPECTED
    path.write_bytes(pack(TEXT)[:-12])
    with pytest.raises(ArgumentError, match="cannot be unpacked"):
        results_in(path)


@pytest.mark.parametrize("pack", PACKERS.values(), ids=PACKERS)
def test_text_that_unpacks_past_the_limit_is_refused(path, pack, monkeypatch):
    monkeypatch.setattr(results, "MOST_BYTES", MEGABYTE)
    path.write_bytes(pack(TEXT + b"\n" * MEGABYTE))
    with pytest.raises(ArgumentError, match="unpacks to more than the limit of 1 MB"):
        results_in(path)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "an old .xls workbook"),
        (b"\x28\xb5\x2f\xfd\x00", "Zstandard"),
        (b"ARROW1\0\0", "Feather"),
        (b"PAR1\x15\x04 cut short", "Parquet file that cannot be read"),
        (zipped({"mimetype": b"", "content.xml": b""}), ".ods or .xlsb workbook. Save it as .xlsx"),
        (zipped({"a.csv": TEXT, "b.csv": TEXT}), "archive of 2 files"),
        (zipped({"xl/workbook.xml": b"<"}), "workbook that cannot be read"),
        (gzip.compress(zipped({"a.csv": TEXT})), "another archive. Unpack it"),
        (bytes(range(256)), "not text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_another_kind_of_file_is_named(path, content, cause):
    path.write_bytes(content)
    with pytest.raises(ArgumentError, match=cause) as caught:
        results_in(path)
    assert "code page" not in str(caught.value)


def test_a_column_called_par1_is_text(saved):
    assert read_designs(saved("PAR1,PAR2\n1,2\n")) == [{"PAR1": 1, "PAR2": 2}]


@pytest.mark.parametrize(
    ("library", "save"),
    [("openpyxl", lambda f, p: f.to_excel(p)), ("pyarrow", lambda f, p: f.to_parquet(p))],
)
def test_a_missing_extra_says_how_to_install_it(tmp_path, monkeypatch, library, save):
    save(pd.DataFrame(EXPECTED), path := tmp_path / "table.xlsx")
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, library, None)
        with pytest.raises(ArgumentError, match=f"extra, or run: pip install {library}"):
            results_in(path)
    assert results_in(path) == EXPECTED


def test_a_stored_number_has_no_part_in_the_decimal_mark(path):
    save_workbook(path, runs=[["Runs"], [], *ROWS, [5, 6, "2,5"]])
    assert results_in(path) == read_designs(path) == [*EXPECTED, {"x": 5, "y": 6, "value": 2.5}]
    save_workbook(path, runs=[*ROWS, [5, 6, "1.234"]])
    with pytest.raises(ArgumentError, match=r"may be 1.234 or 1234. Store it as a number"):
        results_in(path)


def test_text_and_numbers_in_a_workbook_stay_apart(path):
    save_workbook(path, runs=[["part", "value"], ["1", 1], [1, 2], ["007", 3], [True, 4]])
    found = results_in(path, Space({"part": Choice([1, "1", "007", 7, True])}))
    assert repr([row["part"] for row in found]) == repr(["1", 1, "007", True])
    save_workbook(path, parts=[["part", "n"], ["007", "1"], ["12", "2"]])
    assert read_designs(path) == [{"part": "007", "n": 1}, {"part": "12", "n": 2}]


def test_the_sheet_is_found_by_its_columns_or_else_named(path, warned):
    workbook = save_workbook(path, Notes=[["x and y are in metres"]], May=ROWS, June=ROWS[:2])
    with pytest.raises(ArgumentError, match=r"'May', 'June'. Name one, as in .* sheet = \"May\""):
        read_known(path, PLANE)
    assert len(read_known({"file": path, "sheet": "May"}, PLANE).items) == 2
    with pytest.raises(ArgumentError, match='Name one, as in sheet = "May"'):
        read_designs(path)
    assert read_designs(path, sheet="June") == EXPECTED[:1]
    with pytest.raises(ArgumentError, match=r"has no sheet 'July'. It has 'Notes', 'May', 'June'"):
        read_designs(path, sheet="July")
    assert not warned()

    workbook["June"].sheet_state = "hidden"
    workbook.save(path)
    assert results_in(path) == read_designs(path) == EXPECTED
    assert "has several sheets, and 'May' is read" in warned()


def test_a_formula_counts_only_once_it_has_been_calculated(path):
    save_workbook(path, runs=[*ROWS[:2], [3, 4, "=A3-3.5"]])
    with pytest.raises(ArgumentError, match="sheet 'runs': the formula in cell C3 has not been"):
        results_in(path)

    def save(*result):
        with xlsxwriter.Workbook(path) as workbook:
            sheet = workbook.add_worksheet()
            for number, row in enumerate(ROWS):
                sheet.write_row(number, 0, row)
            sheet.write_formula("C3", "=A3-3.5", None, *result)

    save()  # This library stores 0 as the result.
    with pytest.raises(ArgumentError, match="has not been calculated"):
        results_in(path)
    # A spreadsheet stores the result, and clears the flag that asks for it.
    save(-0.5)
    with_parts_changed(path, lambda part: part.replace(b' fullCalcOnLoad="1"', b""))
    assert results_in(path) == EXPECTED


def test_a_choice_that_pandas_saves_as_a_formula_is_text(path):
    rows = [{"rule": "=fifo", "value": 1.5}]
    pd.DataFrame(rows).to_excel(path := path.with_suffix(".xlsx"), engine="openpyxl")
    assert results_in(path, Space({"rule": Choice(["=fifo", "spt"])})) == rows


@pytest.mark.parametrize(
    ("top", "ranges"),
    [
        ([["Runs of May"], [], ["x", "y", "value"]], ["A1:C2"]),
        ([["x", "y", "value"], []], ["A1:A2", "B1:B2", "C1:C2"]),
        ([["x", "Measured"], [None, "y", "value"]], ["A1:A2", "B1:C1"]),
        ([["x", "y", "value"], [None, "[m]", "[s]"]], ["A1:A2"]),
    ],
)
def test_merged_cells_above_the_table(path, warned, top, ranges):
    workbook = save_workbook(path, runs=[*top, *ROWS[1:]])
    for cells in ranges:
        workbook.active.merge_cells(cells)
    workbook.save(path)
    assert results_in(path) == read_designs(path) == EXPECTED
    assert not warned()


@pytest.mark.parametrize("engine", ["openpyxl", "xlsxwriter"])
def test_a_cell_that_is_merged_over_rows_counts_in_each(path, engine):
    rows = [{"x": x, "y": y, "value": 0.5} for x, y in [(1, 2), (1, 3), (1, 4), (5, 2), (6, 1)]]
    path = path.with_suffix(".xlsx")
    pd.DataFrame(rows).set_index(["x", "y"]).to_excel(path, engine=engine, merge_cells=True)
    assert results_in(path) == read_designs(path) == rows


def test_a_hidden_design_is_searched_with_a_warning(path, warned):
    workbook = save_workbook(path, runs=ROWS)
    workbook.active.row_dimensions[3].hidden = True
    workbook.save(path)
    assert results_in(path) == EXPECTED
    assert not warned()
    assert read_designs(path) == EXPECTED
    assert "line 3 (3, 4, -0.5) is hidden" in warned()


def test_a_sheet_that_declares_too_small_a_size_is_read_whole(path):
    save_workbook(path, runs=ROWS)
    with_parts_changed(path, lambda part: part.replace(b'ref="A1:C3"', b'ref="A1:B2"'))
    assert results_in(path) == EXPECTED


def test_a_workbook_past_a_limit_is_refused(path, monkeypatch):
    monkeypatch.setattr(formats, "MOST_UNPACKED", MEGABYTE)
    monkeypatch.setattr(sheets, "MOST_CELLS", 10_000)
    save_workbook(path, runs=ROWS)
    with_parts_changed(path, lambda part: part.replace(b'<row r="3"', b'<row r="2000000000"'))
    with pytest.raises(ArgumentError, match="limit of 10,000 cells"):
        results_in(path)
    with_parts_changed(path, lambda part: part.replace(b"<sheetData>", b" " * MEGABYTE))
    with pytest.raises(ArgumentError, match="unpacks to more than the limit of 1 MB"):
        results_in(path)


def test_parquet_keeps_its_types(path):
    columns = {"part": ["10", "20"], "rate": [0.1, 1.0], "on": [True, False], "n": [1, 2]}
    frame = pd.DataFrame(columns, index=[7, 3]).astype(
        {"rate": "float32", "part": "category", "n": "category"}
    )
    frame.to_parquet(path)
    assert repr(read_designs(path)) == repr(pd.DataFrame(columns).to_dict("records"))


@pytest.mark.parametrize("narrow", [pa.float32(), pa.float16()])
def test_narrow_floats_are_read_as_they_were_written_also_in_lists(path, narrow):
    columns = {"rate": pa.array([0.1, 2.7]), "mix": pa.array([[0.1, 0.9], [0.3, 0.7]])}
    schema = pa.schema({"rate": narrow, "mix": pa.list_(narrow, 2)})
    pq.write_table(pa.table(columns).cast(schema), path)
    assert with_vectors(read_designs(path), ["mix"]) == pa.table(columns).to_pylist()


@pytest.mark.parametrize("encoding", ["PLAIN", "DELTA_LENGTH_BYTE_ARRAY", "DELTA_BYTE_ARRAY"])
def test_texts_are_read_in_each_encoding_of_parquet(path, encoding):
    designs = [{"rule": "short first", "n": 1}, {"rule": "short last", "n": 2}]
    options = {"use_dictionary": False, "column_encoding": {"rule": encoding}}
    pq.write_table(pa.Table.from_pylist(designs), path, **options)
    assert read_designs(path) == designs


def test_texts_that_share_a_long_prefix_count_at_their_full_size(path, monkeypatch):
    monkeypatch.setattr(sheets, "MOST_UNPACKED", MEGABYTE)
    monkeypatch.setattr(parquet, "MOST_UNPACKED", MEGABYTE)
    table = pa.table({"x": ["a" * 20_000] * 500})
    options = {"use_dictionary": False, "column_encoding": {"x": "DELTA_BYTE_ARRAY"}}
    pq.write_table(table, path, write_statistics=False, **options)
    assert pq.read_metadata(path).row_group(0).total_byte_size < MEGABYTE
    monkeypatch.setattr(pq.ParquetFile, "read", lambda *_, **__: pytest.fail("It was read whole."))
    with pytest.raises(ArgumentError, match="unpacks to more than the limit of 1 MB"):
        results_in(path)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_a_compressed_file_with_nothing_in_it_is_called_empty(path, pack):
    path.write_bytes(pack(b""))
    with pytest.raises(ArgumentError, match="is empty"):
        results_in(path)


def test_a_comment_above_json_records_is_named_as_the_fault(tmp_path):
    path = tmp_path / "old.json"
    path.write_text('// exported on Monday\n[{"x": 1, "y": 2, "value": 3}]')
    with pytest.raises(ArgumentError, match=r"line 1 column 1.*allows no comments"):
        results_in(path)


def test_a_named_index_that_parquet_stores_as_a_range_is_a_column(path):
    frame = pd.DataFrame(EXPECTED).drop(columns="x")
    frame.set_axis(pd.RangeIndex(1, 5, 2, name="x")).to_parquet(path)
    assert pq.read_table(path).column_names == ["y", "value"]
    assert results_in(path) == read_designs(path) == EXPECTED


@pytest.mark.parametrize("is_nested", [False, True])
def test_a_small_parquet_file_that_stands_for_gigabytes_is_refused(path, is_nested):
    texts = pa.DictionaryArray.from_arrays([0] * 20_000, ["a" * 500_000])
    column = pa.ListArray.from_arrays([0, 20_000], texts) if is_nested else texts
    pq.write_table(pa.table({"x": column}), path, store_schema=False, write_statistics=False)
    assert path.stat().st_size < MEGABYTE
    with pytest.raises(ArgumentError, match="unpacks to more than the limit of 256 MB"):
        results_in(path)


@pytest.mark.slow
def test_a_parquet_file_of_too_many_cells_is_refused(path):
    pq.write_table(pa.table({"x": pa.nulls(sheets.MOST_CELLS + 1, pa.int8())}), path)
    with pytest.raises(ArgumentError, match="limit of 10,000,000 cells"):
        results_in(path)
