import tracemalloc

import pytest

from nestopt.backends.programs.readers.formats import make_reader
from nestopt.backends.programs.readers.numbers import Unreadable
from nestopt.backends.programs.readers.output import Output
from tests.backends.programs.support import advice_in, notes_on, read


@pytest.mark.parametrize(
    "text",
    [
        "step,cost\n1,9\n2,4.5\n",
        "step;cost\r\n2;4.5\r\n;\r\n\r\n",
        "sep=;\nstep;cost\n2;4.5",
        "step\tcost\r2\t4.5\r",
        '"step","cost"\n"2","4.5"\n',
        " step , Cost \n 2 , 4.5 \n",
        "step,cost,\n2,4.5,\n",
        "# step  cost\n    2   0.45D+01\n",
        "| step | cost |\n|---|---|\n| 2 | 4.5 |\n",
        "cost\n9\n4.5\n",
        "The cost report\nmade today\n\nstep,cost\n2,4.5\n",
        "Run 3, cost, draft\nstep;cost\n2;4.5\n",
        "step,cost\n2,4.5\nfinal cost written\n# 1,2\n",
        "cost,step\n9,1\nstep,cost\n2,4.5\n",
        'note,cost\n"a, b\n3,7\nc",4.5\n',
        'size,cost\n3" pipe,4.5\n',
    ],
)
@pytest.mark.parametrize("codec", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_column_is_read_from_the_last_row(text, codec):
    assert read(text.encode(codec), "cost", "csv")["value"] == 4.5


def test_decimal_commas_and_side_outputs():
    data = "durée;coût;état\n1,5;1.234,5;prêt\n".encode("cp1252")
    answer = read(data, "coût", "csv", {"time": "durée", "state": "état", "x": "x"}, ",")
    assert answer == {"value": 1234.5, "time": 1.5, "state": "prêt", "x": None}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("step,cost\n1,9\n2,4,5\n", "3 cells under a header of 2"),
        ("step,cost\n1,9\n2", "1 cells under a header of 2"),
        ("step,cost\n1,9\n2,\n", "empty"),
        ("step;cost\n1;1,234\n", "set decimal"),
        ("cost\n9\n4,5\n", "set decimal"),
        ("cost,step\n9,1\n#####,2\n", "overflowed"),
        ("cost,step\n9,1\n#DIV/0!,2\n", "not a number"),
        ("cost,step\n9,1\n#N/A,2\n", "not a number"),
        ("cost\n9\n-\n", "not a number"),
        ('cost\n9\n""\n', "empty"),
        ("cost,cost\n1,2\n", "2 columns"),
        ("step,cost\n", "no row"),
        ("step,costs\n1,2\n", "Did you mean 'costs'"),
        ('note,cost\na,9\n"b,4.5\n', "never closes"),
    ],
)
def test_a_bad_last_row_is_refused_with_its_cause(text, cause):
    with pytest.raises(Unreadable, match=cause):
        read(text, "cost", "csv")


@pytest.mark.slow
def test_a_huge_table_takes_bounded_memory(tmp_path):
    path = tmp_path / "out.csv"
    with path.open("w") as file:
        file.write("x" * 2**24 + "\nnote,cost\n")
        file.writelines("n" * 1000 + ",9\n" for _ in range(20_000))
        file.write("last,4.5\n")
    tracemalloc.start()
    with path.open("rb") as file:
        answer = make_reader("cost", "csv", None, None).read(Output(file))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert answer["value"] == 4.5
    assert peak < 8 * 2**20


FIRST = "Item,Cost\nPumps,100\nTotal,250\n"


@pytest.mark.parametrize(
    "text",
    [
        FIRST + "\n\nComfort\nItem,Hours\nToo warm,16\n",
        FIRST + "\nComfort, by zone\n\nZone,Hours\n\nAttic,16\n",
        FIRST + ",\nComfort,\nZone,Hours\nAttic,16\n",
        FIRST + "\nZone,Hours\nAttic,16\n",
        FIRST + "Comfort\nZone,Hours\nAttic,16\n",
        FIRST + "Item,Hours\nToo warm,16\n",
        FIRST + "Zone,Hours,Share\nAttic,16,2\n",
        FIRST + "\nItem,2024\nToo warm,16\n",
        FIRST + "\n2. Comfort\nZone,Hours,Share\n[-],[h],[%]\nAttic,16,2\n",
        FIRST + "\nComfort\nZone,State\nAttic,warm\n",
        FIRST + "\nItem,Hours\n",
        FIRST + "\nComfort\nZone;Hours\nAttic;16\n",
        "Costs\n\n,,Cost,Area\n,Pumps,100,1\n,Total,250,2\n\nComfort\n\n,,Hours\n,Too warm,16\n",
        "Item  Cost\nPumps  100\n-----\nTotal  250\n\nComfort in 2024\nZone  Hours\nAttic  16\n",
        "# t Cost\n1 100\n2 250\n\n\n# t Hours\n1 16\n",
        "|Item|Cost|\n|-|---|\n|Pumps|100|\n|Total|250|\n\n|Zone|Hours|\n|---|---|\n|Attic|16|\n",
        "Cost\n100\n250\n\nComfort\nHours\n16\n",
        "Item,Cost\n\nPumps,100\n\nTotal,250\n\n\nComfort\n\nZone,Hours\n\nAttic,16\n",
    ],
)
def test_a_table_ends_where_the_next_begins(text):
    assert read(text, "Cost", "csv")["value"] == 250
    assert read(text, "Cost", "csv", reduce="sum")["value"] == 350


@pytest.mark.parametrize(
    "rows",
    [
        "a,1\n\nb,250\n",
        "a,1\nb,failed\nc,250\n",
        "a,1\nb,\nc,250\n",
        "a,1\n\nrestarting\nb,250\n",
        "a,1\n\nSubtotals,\nb,250\n",
        "unit,EUR\nb,250\n",
        "a,1\n\nrestarting\nb,NaN\nc,250\n",
        "Item,1\n\nItem,250\n",
    ],
)
def test_a_table_goes_on_over_what_is_no_header(rows):
    assert read(f"Item,Cost\n{rows}", "Cost", "csv")["value"] == 250


def test_a_line_that_may_be_a_row_or_a_header_is_refused():
    with pytest.raises(Unreadable, match="a row or the header"):
        read(FIRST + "Zone,Hours\nAttic,16\n", "Cost", "csv")
    with pytest.raises(Unreadable, match="no row"):
        read("Item,Cost\n\nComfort\nZone,Hours\nAttic,16\n", "Cost", "csv")


def test_a_side_output_may_be_in_another_table():
    text = FIRST + "\nItem,Hours\nToo warm,16\n"
    answer = read(text, "Cost", "csv", {"hours": "Hours", "item": "Item"})
    assert answer == {"value": 250, "hours": 16, "item": "Total"}


@pytest.mark.parametrize(
    "text",
    [
        "step,Cost\n1,9\nrestarting, please wait\n5,250\n",
        "step,Cost\n1,9\n\nPhase two, refined\n5,250\n",
        "step Cost\n1 9\ncheckpoint saved\n2 250\n",
        "step Cost\n1 9\n\nWarning: slow\n5 250\n",
        "Item,Cost\nPumps,100\nCost,250\n",
    ],
)
def test_a_table_goes_on_below_a_line_of_the_log(text):
    assert read(text, "Cost", "csv")["value"] == 250


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("step Cost\n1 9\n\nhour load\n1 4\n", 9),
        ("step Cost\n1 9\ncheckpoint saved\n2 4\n", 4),
        ("step  Cost\n  10     9\n  20     8\n\ncheckpoint saved\n  30     4\n", 4),
        ("step Cost\n1 9\nsolver was restarted\nat step 2\n3 4\n", 4),
        (FIRST + "\nComfort\nZone,Hours\nAttic,16\n", 250),
        ("step,Cost\n1,9\n2,4\n\na,b,c\n1,2,3\n\nhour,load\n3,7\n", 4),
    ],
)
def test_the_rules_settle_where_a_table_ends_without_a_warning(text, value):
    notes = notes_on(text, "Cost", "csv")
    assert (notes.readings[0].value, notes.doubts) == (value, [])


@pytest.mark.parametrize(
    ("text", "if_it_goes_on", "if_it_ends"),
    [
        (FIRST + ",\nComfort,\nZone,Error\nAttic,16\n", 16, 250),
        (FIRST + "\nZone, Hours\nAttic,16\n", 16, 250),
        ("Cost\n100\n250\n\nHours\n16\n", 16, 250),
        ("step Cost\n10 9\n20 8\n\ncheckpoint saved\n30 250\n", 250, 8),
    ],
)
def test_words_that_may_be_a_header_are_refused_until_a_setting_decides(
    text, if_it_goes_on, if_it_ends
):
    with pytest.raises(Unreadable, match="or the header of another table") as caught:
        read(text, "Cost", "csv")
    skip, end = advice_in(caught.value)
    assert read(text, "Cost", "csv", **skip)["value"] == if_it_goes_on
    assert read(text, "Cost", "csv", **end)["value"] == if_it_ends


@pytest.mark.parametrize("row", ["3,4,5", "3,", "Lifts,failed"])
def test_a_damaged_last_row_is_not_taken_for_the_title_of_the_next_table(row):
    with pytest.raises(Unreadable):
        read(f"{FIRST}\n{row}\n\nZone,Hours\nAttic,16\n", "Cost", "csv")


def test_a_row_after_an_empty_line_is_pointed_out():
    text = FIRST + "\nToo warm,16\n"
    notes = notes_on(text, "Cost", "csv")
    assert notes.readings[0].value == 16
    [advice] = advice_in(notes.doubts[0])
    assert read(text, "Cost", "csv", **advice)["value"] == 250


def test_a_closing_line_that_is_spaced_as_the_rows_are_is_pointed_out():
    text = "Part Cost\nPumps 100\nFans 120\nElapsed 0.53\n"
    [doubt] = notes_on(text, "Cost", "csv").doubts
    assert "'Elapsed 0.53', which is read as the last row" in doubt
    [advice] = advice_in(doubt)
    assert read(text, "Cost", "csv", **advice)["value"] == 120


@pytest.mark.parametrize("number", ["1,200.25", "1.200,25"])
def test_a_number_with_both_marks_may_be_two_until_the_decimal_mark_is_named(number):
    with pytest.raises(Unreadable, match="one number or two") as refusal:
        read(f"COST = {number}")
    [advice] = advice_in(refusal.value)
    assert read(f"COST = {number}", **advice)["value"] == 1200.25


def test_a_long_log_between_and_after_the_rows_is_passed_over():
    log = "".join(f"solver step {step} is done\n" for step in range(250))
    assert read(f"step Cost\n1 9\n{log}2 4\n{log}", "Cost", "csv", reduce="sum")["value"] == 13


def test_thousands_in_spaces_before_a_decimal_comma_ask_for_decimal():
    text = "step;cost\n1;1\u00a0234,5\n"
    with pytest.raises(Unreadable, match='set decimal=","'):
        read(text, "cost", "csv")
    assert read(text, "cost", "csv", decimal=",")["value"] == 1234.5
