import io
import struct
import textwrap

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from pclf_controller import InputError, load_plant

A = [[1.5, -2.0], [0.0, 1250.0]]


def mat(**variables):
    scipy.io.savemat(buffer := io.BytesIO(), variables)
    return buffer.getvalue()


def ss_object(name):
    """An opaque element of a version 5 MAT-file, which is how MATLAB saves an `ss` model."""

    def element(kind, data):
        return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)

    def flags(array_class):
        return element(6, struct.pack("=II", array_class, 0))

    handle = flags(13) + element(5, struct.pack("=ii", 6, 1)) + element(1, b"")
    handle += element(6, struct.pack("=6I", 0xDD000000, 2, 1, 1, 1, 1))
    names = b"".join(element(1, text) for text in (name.encode(), b"MCOS", b"ss"))
    return element(14, flags(17) + names + element(14, handle))


def test_variables_are_found_relative_to_the_plant_file(write, tmp_path):
    (tmp_path / "data").mkdir()
    stored = {"A": A, "A_lo": scipy.sparse.eye(2).tocsc(), "model": {"A": np.ones((2, 2), "i2")}}
    write(mat(**stored) + ss_object("sys"), "data/run.mat")
    np.savez(tmp_path / "b.npz", anything=[0, 3])
    text = """\
B: {file: b.npz}
modes:
  - A: {file: data/run.mat}
  - A: {file: data/run.mat, variable: A_lo}
  - A: {file: data/run.mat, variable: model.A}
design: {cost: {Q: {file: data/run.mat, variable: A_lo}, R: 1}}
"""
    plant = load_plant(write(text))
    assert plant.A.tolist() == [A, [[1, 0], [0, 1]], [[1, 1], [1, 1]]]
    assert plant.B.tolist() == [[[0], [3]]] * 3
    assert plant.design.cost.Q.tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ("run.mat, variable: A_low", 'run.mat: there is no variable.*did you mean "A_lo"'),
        ("run.mat, variable: stack", "stack is 2x2x3"),
        ("run.mat, variable: z", "z is complex"),
        ("run.mat, variable: model", "as in model.A"),
        ("run.mat, variable: huge", "limit of 1,000,000 values"),
        ("run.mat, decimal: comma", "means nothing in a .mat file"),
        ("ss.mat, variable: sys.A", r"(?s:MATLAB ss object.*ss\(sys\).*ssdata)"),
        ("gone.csv", "gone.csv: cannot be read"),
        ("a.csv, variable: A", "means nothing in a .csv file"),
        ("a.csv, decimal: coma", 'did you mean "comma"'),
        ("a.xlsx", "is no .mat, .npz or .csv file"),
    ],
)
def test_a_bad_reference_names_both_files(reference, message, write):
    stored = {"A_lo": A, "stack": np.ones((2, 2, 3)), "z": 1j, "model": {"A": A}}
    write(mat(**stored, huge=scipy.sparse.csc_matrix((10**9, 100))), "run.mat")
    write(mat() + ss_object("sys"), "ss.mat")
    with pytest.raises(InputError, match=rf"plant\.yaml:2: A.*{message}"):
        load_plant(write(f"dt: 1\nA: {{file: {reference}}}"))


def read_B(write, table, extra=""):
    write(table, "b.csv")
    return load_plant(write(f"states: [x, v]\nA: eye(2)\nB: {{file: b.csv{extra}}}")).B[0].tolist()


@pytest.mark.parametrize(
    "table",
    [
        "\ufeff1.5,-2\r\n0,1250\r\n",
        "1,5;-2\n0;1250",
        "1,5;-2\n0;1.250,00",
        "1,5;-2\n0;1\u202f250",
        "1.5\t\u22122\n0\t1.25E+03".encode("utf-16"),
        '"1,5","-2"\n"0","1250"',
        '1.5,-2\n0,"1,250.0"',
        "sep=;\n1.5;-2\n0;1250",
        "Run 2; light\n\nu1,u2\n1.5,-2\n0,1250",
        "state,u1,u2\n,-,-\nx,1.5,-2\nv,0,1250",
        ",u1,u2\nx,1.5,-2\nv,0,1250",
        "x;1,5;-2;;\nv;0;1250;;\n;;;;",
        ",,\n,1.5,-2\n,0,1250",
        ",0,1\n0,1.5,-2\n1,0,1250",
        ",a,b\n0,1.5,-2\n1,0,1250",
        "# 2 by 2\n  1.5e+00  -2.0e+00\n  0   1250 ",
    ],
)
def test_tables_are_read_as_spreadsheets_save_them(table, write):
    assert read_B(write, table) == A


@pytest.mark.parametrize(
    ("table", "extra", "B"),
    [
        ("1.125\n0", "", [[1.125], [0]]),
        ("1,234.5\n2,100.5", "", [[1, 234.5], [2, 100.5]]),
        ("0\n0,5", "", [[0], [0.5]]),
        ("1,0\n0,5", ", decimal: comma", [[1], [0.5]]),
        ("1,0\n0,5", ", decimal: point", [[1, 0], [0, 5]]),
        ("u1,u2\n1,0\n0,5", "", [[1, 0], [0, 5]]),
        ("1.250;0\n0;1", ", decimal: comma", [[1250, 0], [0, 1]]),
        ("1,250;0\n0;1", "", [[1.25, 0], [0, 1]]),
    ],
)
def test_the_decimal_mark_is_shown_or_stated(table, extra, B, write):
    assert read_B(write, table, extra) == B


def test_the_square_reading_is_taken_for_A(write):
    write("1,0\n0,5", "a.csv")
    assert load_plant(write("A: {file: a.csv}")).A.tolist() == [[[1, 0], [0, 5]]]


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("1,0\n0,5", ": may be two columns, or one column.*`decimal: point`"),
        ("1,125\n2,375", ": may be two columns, or one column"),
        ('"1,125"\n0', ':1: "1,125" may have decimals or thousands'),
        ("1.250;0\n0;1", ':1: "1.250" may have decimals or thousands'),
        ("0\t1\n1,250\t0", ':2: "1,250" may have decimals or thousands'),
        ("1,5;0\n0;2.5", ":2: .*different decimal marks"),
        ("1,,3\n4,5,6", ":1: .*an empty cell"),
        ("u1,u2\n1,\n2,", ':2: the column "u2" has no values'),
        ("1,2,3\n4,5,", ":2: the rows differ"),
        ("#REF!,1,2\n#REF!,3,4", ':1: .*found "#REF!"'),
        ("NaN,1,2\nNaN,3,4", ':1: .*found "NaN"'),
        ("5%,1,2\n6%,3,4", ':1: .*found "5%"'),
        (",a,b\n7,1,2\n9,3,4", ":2: the first column has no heading"),
        ("v,1\nx,2", ": is in the order v, x, but the plant's is x, v"),
        ('1,"2\n3,4', ":2: not CSV"),
        ("a,b\n", ": holds no rows of numbers"),
    ],
)
def test_a_doubtful_table_is_refused(table, message, write):
    with pytest.raises(InputError, match=r"plant\.yaml:3: B: .*b\.csv" + message):
        read_B(write, table)


def message_for(path):
    with pytest.raises(InputError) as caught:
        load_plant(path)
    return str(caught.value)


SCRIPT = """\
% A: the pendulum
g = 10; l = 0.5;
m = 2;  % kg
J = m*l^2;
A = [0 1
     g/l 0];
B = [0; ...
     1/J];
sys = ss(A, B, eye(2), 0);
"""


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("model.m", SCRIPT, "a MATLAB script"),
        ("model.m", SCRIPT.replace("\n", "\r\n").encode("utf-16"), "a MATLAB script"),
        ("my, a.csv", "0,1\n20,0\n", "a table"),
        ("run.mat", mat(A_lo=[[0, 1], [20, 0]], B_lo=[[0], [2]]), "no variable A"),
        ("run.mat", mat(model={"A": [[0, 1], [20, 0]], "B": [[0], [2]]}), "no variable A"),
    ],
    ids=["script", "Windows script", "table", "other names", "struct"],
)
def test_the_lines_in_the_advice_make_the_file_readable(name, content, kind, write):
    write("0\n2\n", "B.csv")
    problem, _, lines = message_for(write(content, name)).partition("such as plant.yaml:\n")
    assert kind in problem
    plant = load_plant(write(textwrap.dedent(lines)))
    assert (plant.A.tolist(), plant.B.tolist()) == ([[[0, 1], [20, 0]]], [[[0], [2]]])


@pytest.mark.parametrize("script", [SCRIPT + "A(2,2) = -1;", SCRIPT.replace("2;  %", "f(1); %")])
def test_a_script_that_is_more_than_formulas_is_not_quoted(script, write):
    assert message_for(write(script, "model.m")).endswith("'dt', 'time', '-v7')")


@pytest.mark.parametrize(
    ("name", "content", "parts"),
    [
        (
            "sys.mat",
            mat() + ss_object("G"),
            ['"G" is a MATLAB ss object', "ss(G)", "absorbDelay", "'C', 'D', 'outputs'"],
        ),
        ("arm.urdf", '<?xml version="1.0"?>\n<robot name="a: b"/>', ["(URDF)", "init --from"]),
        ("arm.xacro", '\ufeff<robot xmlns:xacro="x"/>', ["(xacro)", "init --from"]),
        ("arm.xml", "<!-- modes: -->\n<mujoco>\n</mujoco>", ["(MJCF)", "init --from"]),
        ("arm.sdf", "<sdf/>", ["this is XML", "convert it to URDF"]),
        ("a.xlsx", b"PK\x03\x04\0\0\0\0", ["a workbook", "A: {file: A.csv}"]),
        ("a.py", "import numpy as np\n", ["a Python script", "np.savez("]),
    ],
    ids=["ss", "URDF", "xacro", "MJCF", "XML", "workbook", "Python"],
)
def test_a_file_of_another_kind_is_named(name, content, parts, write):
    message = message_for(write(content, name))
    assert [part for part in [name, *parts] if part not in message] == []


def test_a_plant_file_is_one_whatever_its_name(write):
    assert load_plant(write("modes: [{A: 2}]", "plant.csv")).A.item() == 2
    assert "did you mean" in message_for(write("modes: [{A: 2}]\ndelays: 1", "plant.txt"))


def test_an_output_may_not_overwrite_a_file_that_the_plant_reads(pclf, write):
    data = write("1\n", "b.csv")
    write("modes: [{A: 1.1, B: {file: b.csv}}]")
    assert "is also an input" in pclf("synthesize", "plant.yaml", "-o", "b.csv")[2]
    assert "is also an input" in pclf("simulate", "plant.yaml", "--gain", "none", "-o", "b.csv")[2]
    assert data.read_text() == "1\n"


def test_a_log_of_latencies_is_not_dropped_in_silence(tmp_path):
    np.savez(tmp_path / "p.npz", A=[[[1.1]]], B=[[[1]]], latency=[0.1, 0.2, 0.1])
    with pytest.warns(UserWarning, match="so the proof leaves it out"):
        load_plant(tmp_path / "p.npz")
