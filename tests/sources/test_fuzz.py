"""Any text gives the right numbers or an InputError. The seed is fixed, and nothing is stored."""

import csv
import io
import json
import math
import operator
import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pclf_controller import InputError, load_plant
from pclf_controller.sources.csv_matrix import read_table
from support.soak import soak

seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=soak(25, 100),
    suppress_health_check=list(HealthCheck),
)

VALUES = {"m": 2.5, "l_1": -0.75, "ω": 3.0}
OPERATORS = {
    "+": (1, operator.add),
    "-": (1, operator.sub),
    "*": (2, operator.mul),
    "/": (2, operator.truediv),
    "^": (4, math.pow),
    "**": (4, math.pow),
}
NEGATED, ATOM = 3, 5


# A term is (text, precedence, value). Its value is NaN if any step has no finite result.
def attempt(function, *arguments):
    try:
        value = function(*arguments) if all(map(math.isfinite, arguments)) else math.nan
    except (ArithmeticError, ValueError):
        return math.nan
    return value if math.isfinite(value) else math.nan


def bracketed(term, least):
    return term[0] if term[1] >= least else f"({term[0]})"


def binary(left, sign, space, right):
    level, function = OPERATORS[sign]
    parts = bracketed(left, level + (level > NEGATED)), sign, bracketed(right, level + 1)
    return space.join(parts), level, attempt(function, left[2], right[2])


def called(library, name, term):
    return f"{library}{name}({term[0]})", ATOM, attempt(getattr(math, name), term[2])


def grown(terms):
    pick = st.sampled_from
    return (
        st.builds(binary, terms, pick(list(OPERATORS)), pick(["", " "]), terms)
        | st.builds(called, pick(["", "np."]), pick(["sin", "sqrt", "exp", "log"]), terms)
        | terms.map(lambda term: ("-" + bracketed(term, NEGATED), NEGATED, -term[2]))
    )


numbers = st.floats(0, 1e6).map(abs).map(lambda x: (repr(x), ATOM, x))
names = st.sampled_from([(name, ATOM, x) for name, x in {**VALUES, "pi": math.pi}.items()])
terms = st.recursive(numbers | names, grown, max_leaves=6)


@seeded
@given(st.lists(terms, min_size=1, max_size=3), st.sampled_from([" ", ", ", "yaml", "json"]))
def test_a_row_of_formulas_has_the_value_of_its_terms(write, row, style):
    texts, values = [term[0] for term in row], [term[2] for term in row]
    B = {"yaml": f"[{', '.join(texts)}]", "json": json.dumps(texts)}
    B = B.get(style, f'"[{style.join(texts)}]"')
    path = write(f"parameters: {json.dumps(VALUES)}\nA: 1\nB: {B}")
    if any(map(math.isnan, values)):
        with pytest.raises(InputError, match="no finite real number"):
            load_plant(path)
    else:
        assert load_plant(path).B.tolist() == [[values]]


entries = st.integers(-2000, 2000) | st.floats(-1e9, 1e9) | st.sampled_from([1.234, 12.125, 0.5])
matrices = st.integers(1, 3).flatmap(
    lambda width: st.lists(
        st.lists(entries, min_size=width, max_size=width), min_size=1, max_size=3
    )
)


@seeded
@given(matrices, st.sampled_from(",;\t"), st.sampled_from(".,"), st.tuples(*[st.booleans()] * 4))
def test_a_saved_table_is_read_exactly_or_asks_for_its_decimal_mark(matrix, between, mark, extras):
    header, labels, margin, quoted = extras
    mark = mark if "." in repr(matrix) else "."  # A table of whole numbers has no decimal commas.
    rows = [[repr(x).replace(".", mark) for x in row] for row in matrix]
    rows = [["u"] * len(matrix[0])] * header + rows
    quoting = csv.QUOTE_ALL if quoted else csv.QUOTE_MINIMAL
    writer = csv.writer(text := io.StringIO(), delimiter=between, quoting=quoting)
    writer.writerows(["x"] * labels + row + [""] * margin for row in rows)
    saved = text.getvalue().replace("\r", "")
    assert read_table(saved, "t", mark).numbers.tolist() == matrix
    try:
        outcome = read_table(saved, "t").numbers.tolist()
    except InputError as error:
        outcome = str(error)
    assert outcome == matrix or "`decimal: point`" in outcome


def soup(*pieces):
    return st.lists(st.sampled_from(pieces) | st.text(max_size=1), max_size=14).map("".join)


def assert_is_read_or_refused(path):
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            plant = load_plant(path)
    except InputError as error:
        message = str(error)
    else:
        assert np.isfinite(plant.A).all() and np.isfinite(plant.B).all()
        return
    assert message.startswith(f"{path}:")


FORMULA = (
    *"[]();,+-*/^' \n019.em%#",
    "diag(",
    "eye(",
    "max(",
    "np.array(",
    "[1 2]",
    "inf",
    "1e308",
)
YAML = (*"[]{},\n \t'\"1m", ": ", "- ", "&a ", "*a", "<<: ", "A: ", "B: ", "dt: ", "file: ", "null")
KEYS = ("A", "B", "dt", "modes", "parameters", "input_trim", "input_limits", "delay", "states")


@seeded
@given(soup(*FORMULA), st.sampled_from(KEYS))
def test_any_formula_is_read_or_refused(write, text, key):
    content = {"parameters": {"m": 2}, "A": 1, "B": 1}
    content[key] = {"m": text} if key == "parameters" else text
    assert_is_read_or_refused(write(json.dumps(content)))


@seeded
@given(soup(*YAML), st.sampled_from(KEYS))
def test_any_yaml_is_read_or_refused(write, text, key):
    assert_is_read_or_refused(write(f"{'' if key == 'A' else 'A: 1'}\n{key}: {text}"))


@seeded
@given(soup(*',;\t|" \n012.e-x#', "sep=;\n", "1,234", "nan", "\r\n"))
def test_any_table_is_read_or_refused(write, text):
    write(text, "b.csv")
    assert_is_read_or_refused(write("A: 1\nB: {file: b.csv}"))


@seeded
@given(
    st.binary(max_size=40)
    | soup(*FORMULA, "A = ", "\nB = 1;", "m = 1;", "<robot ").map(str.encode),
    st.sampled_from(["yaml", "m", "csv", "npz"]),
)
def test_any_file_is_read_or_refused(write, content, suffix):
    assert_is_read_or_refused(write(content, f"plant.{suffix}"))
