"""Random tables and logs: what is read is the right value or a refusal, and never another value."""

import random
from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nestopt.backends.programs.readers.numbers import Unreadable
from tests.backends.programs.support import read

SPELLINGS = ["{:.2f}".format, "{:.6E}".format, lambda value: f"{value:.5E}".replace("E", "D")]
LABELS = ["Pumps", "Fans", "Lights", "Boiler", "Chiller", "Lifts"]
PREAMBLES = ["", "Plant model\n", "The cost report\nmade today\n\n", "seed: 42\nstarting\n"]
MESSAGES = ["Warning: slow", "restarting", "solver was restarted twice", "# note", "-----"]
# Each of these can be told from a row by its form, whatever the table.
CLOSINGS = ["Elapsed: 0.53", "Elapsed time: 0.53 s", "Done", "Run complete", "wall = 7", "cpu: 1 2"]
# These can be told only from rows that start with a number.
BARE_CLOSINGS = ["Elapsed 0.53", "Mean 7.5 7.5", "Total,7.5", "Error 42", "Ran for 3 days"]


def delimited(delimiter):
    return lambda rows: [delimiter.join(row) for row in rows]


def aligned(justify):
    def write(rows):
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        return ["  ".join(map(justify, row, widths)) for row in rows]

    return write


def markdown(rows):
    header, *body = (f"| {' | '.join(row)} |" for row in rows)
    return [header, "|" + "---|" * len(rows[0]), *body]


def data_frame(rows):
    index = ["", *map(str, range(len(rows) - 1))]
    body = aligned(str.rjust)(rows)
    return [f"{number:<2} {line}" for number, line in zip(index, body, strict=True)]


def commented(mark):
    return lambda rows: [f"{mark} {' '.join(rows[0])}", *map(" ".join, rows[1:])]


LAYOUTS = {
    "commas": delimited(","),
    "semicolons": delimited(";"),
    "tabs": delimited("\t"),
    "one blank": delimited(" "),
    "two blanks": delimited("  "),
    "left": aligned(str.ljust),
    "right": aligned(str.rjust),
    "markdown": markdown,
    "data frame": data_frame,
    "gnuplot": commented("#"),
    "at sign": commented("@"),
}
# With one blank between cells, nothing shows where a heading of two words ends.
ONE_WORD_HEADINGS = ("one blank", "gnuplot", "at sign")


def random_table(rng, layout, is_ordinary):
    """Write a report with one table that has a column `cost`. Give it, the costs and the column."""
    is_numbered = rng.random() < 0.6
    others = ["wait", "load"] + ["mean wait"] * (layout not in ONE_WORD_HEADINGS)
    names = ["cost", *rng.sample(others, rng.randint(0, 2))]
    rng.shuffle(names)
    spell = rng.choice(SPELLINGS)
    rows, costs = [["day" if is_numbered else "item", *names]], []
    if rng.random() < 0.3 and layout != "data frame":
        rows.append(["[-]", *(rng.choice(["[EUR]", "(min)", "kW"]) for _ in names)])
    for number in range(1, rng.randint(1, len(LABELS)) + 1):
        values = [rng.randint(-99_999, 99_999) / 100 for _ in names]
        costs.append(values[names.index("cost")])
        rows.append([str(number) if is_numbered else LABELS[number - 1], *map(spell, values)])
    if is_numbered and not is_ordinary and rng.random() < 0.15:
        rows.append(["Mean", *(spell(0.53) for _ in names)])
    lines = LAYOUTS[layout](rows)
    if not is_ordinary and len(costs) > 1 and rng.random() < 0.5:
        lines[-1:-1] = [""] * rng.randint(0, 1) + [rng.choice([*MESSAGES, "checkpoint saved"])]
    ending = rng.choice(["none", "table"] if is_ordinary else ["none", "table", "closing"] * 2)
    if ending == "closing":
        lines += [""] * rng.randint(0, 1) + [rng.choice(CLOSINGS + BARE_CLOSINGS * is_numbered)]
    if ending == "table":
        width = rng.randint(1, 3)
        first = "1" if is_ordinary else rng.choice(["Attic", *"123456789"])
        other = [["zone", *["hours", "share", "peak"][:width]], [first, *["7.5"] * width]]
        # A comment with no title above it may or may not be a header.
        has_title = rng.random() < 0.5 or (is_ordinary and layout == "gnuplot")
        lines += ["", *["Comfort"] * has_title, *LAYOUTS[layout](other)]
    text = rng.choice(PREAMBLES) + "\n".join(lines) + "\n"
    position = names.index("cost") + 2 + (layout == "data frame")
    return text.replace("\n", rng.choice(["\n", "\r\n"])), costs, position


def outcome(text, result, format, truth, **options):
    """Check that a reading is right or refused, and say which."""
    try:
        value = read(text, result, format, **options)["value"]
    except Unreadable:
        return "refused"
    assert value == pytest.approx(truth), text
    return "read"


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_table_gives_the_right_value_or_a_refusal(layout):
    outcomes = Counter()
    # Hypothesis's examples change with the source code, and the share of refusals with them.
    for seed in range(200):
        text, costs, position = random_table(random.Random(seed), layout, is_ordinary=False)
        for reduce, truth in (("last", costs[-1]), ("sum", sum(costs)), ("count", len(costs))):
            outcomes[outcome(text, "cost", "csv", truth, reduce=reduce)] += 1
            outcome(text, position, "csv", truth, reduce=reduce)
    # These tables are awkward on purpose. With one blank between cells, a third are refused.
    assert outcomes["read"] > outcomes["refused"]


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=20)
@given(rng=st.randoms(use_true_random=True))
def test_an_ordinary_table_is_never_refused(layout, rng):
    text, costs, _ = random_table(rng, layout, is_ordinary=True)
    assert outcome(text, "cost", "csv", costs[-1]) == "read", text
    assert outcome(text, "cost", "csv", sum(costs), reduce="sum") == "read", text


def clock(seconds):
    return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"


# Each writes a whole number of seconds, and names the settings that read it whole.
NOTATIONS = [
    (str, {}),
    ("{:.4E}".format, {}),
    ("-{}".format, None),
    ("{:,}".format, {"decimal": "."}),
    ("{:_}".format, None),
    (lambda n: f"{n / 1000:.3f} e 3", None),
    (lambda n: f"{n / 1000:.3f} x 10^3", None),
    (clock, {"unit": "s"}),
    (lambda n: f"{n // 60}m{n % 60}.000s", {"unit": "s"}),
    (lambda n: f"{n // 3600}h {n // 60 % 60}min {n % 60}s", {"unit": "s"}),
    (lambda n: f"{n // 60}:{n % 60:02}", {"unit": "mm:ss"}),
]
PATTERNS = [r"span (\S+)", r"span ([\d.]+)", r"span (\d+)", r"span (.+)", r"span.*?([\d.]+)s?$"]


@pytest.mark.slow
@settings(max_examples=150)
@given(st.lists(st.integers(1, 99_999), min_size=1, max_size=3), st.sampled_from(NOTATIONS))
def test_a_log_gives_the_whole_number_or_a_refusal(values, notation):
    spell, options = notation
    text = "".join(f"12:00:0{n} step {n}\nspan {spell(v)}\n" for n, v in enumerate(values))
    sign = -1 if spell(1) == "-1" else 1
    for reduce, truth in (("last", sign * values[-1]), ("sum", sign * sum(values))):
        for pattern in PATTERNS:
            outcome(text, pattern, "text", truth, reduce=reduce)
            outcome(text, pattern, "text", truth, reduce=reduce, **options or {})
        if options is not None:
            assert outcome(text, PATTERNS[0], "text", truth, reduce=reduce, **options) == "read"
