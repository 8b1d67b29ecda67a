import codecs
import json

import numpy as np
import pytest

from pclf_controller import InputError, load_plant, synthesize

A = [[1.0, 0.2], [0.0, -0.5]]
CLEAN = """\
name: größe
dt: 0.02
modes:
  - name: one
    A: [[1, 0.2], [0, -0.5]]
    B: [[1], [0]]
"""


def assert_is_clean(path):
    plant = load_plant(path)
    assert (plant.name, plant.dt, plant.modes) == ("größe", 0.02, ("one",))
    assert (plant.A.tolist(), plant.B.tolist()) == ([A], [[[1], [0]]])


@pytest.mark.parametrize(
    "text",
    [
        '"[1 .2; 0 -.5]"',
        "[1 .2; 0 -.5]",
        "[1, .2; 0, -.5]",
        '"[1,.2;0,-.5];"',
        "[1 .2\n        0 -.5]",
        "|\n      [1 .2  % first row\n       0 -.5]",
        '"[1 0; .2 -.5]\'"',
        "[[ 1.   0.2]\n        [ 0.  -0.5]]",
        '"[[ 1.   0.2] [ 0.  -0.5]]"',
        "array([[ 1. ,  0.2],\n        [ 0. , -0.5]])",
        "np.array([[1, 0.2], [0, -0.5]], dtype=np.float64)",
        "[[np.float64(1.0), np.float64(0.2)], [0, -0.5]]",
        "[[1e0, 2e-1], [0, -5.0E-1]]",
        "[[+1, 0.2], [0, \u22120.5]]",
        "[[1,0.2],[0,-0.5]]",
        '[["1", "0.2"], ["0", "-0.5"]]',
        "\n      - 1 0.2\n      - 0 -0.5",
    ],
)
def test_matrices_are_read_as_people_type_them(text, write):
    assert_is_clean(write(CLEAN.replace("[[1, 0.2], [0, -0.5]]", text)))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[[1], [0]]", "[1, 0]"),
        ("[[1], [0]]", "[1; 0]"),
        ("    B: [[1], [0]]", "B: [1, 0]"),
        ("modes:", "MODES:"),
        ("A:", "a:"),
        ("0.02", "2e-2"),
        ("0.02", "0,02"),
        ("\n", "\r\n"),
        ("\n", "\r"),
        (": ", ":\xa0"),
        ("modes:", "design:\nmodes:"),
        (CLEAN, f"```yaml\n{CLEAN}```"),
    ],
)
def test_other_spellings_give_the_same_plant(old, new, write):
    assert_is_clean(write(CLEAN.replace(old, new)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_encodings_are_detected(encoding, write):
    assert_is_clean(write(CLEAN.encode(encoding)))


def test_a_legacy_code_page_is_read_with_a_warning(write):
    with pytest.warns(UserWarning, match=r"plant\.yaml:1: not UTF-8"):
        assert_is_clean(write(CLEAN.encode("cp1252")))


def test_json_is_read_even_with_tabs(write):
    content = {"name": "größe", "dt": 2e-2, "modes": [{"name": "one", "A": A, "B": [[1], [0]]}]}
    assert_is_clean(write(json.dumps(content, indent="\t"), "plant.json"))


def test_json_comments_and_surrogate_pairs_are_read(write):
    text = json.dumps({"name": "\U0001d703", "modes": [{"A": 1}]}, indent=1)
    assert (
        load_plant(write(text.replace("\n", "\n // note: x\n", 1), "p.json")).name == "\U0001d703"
    )


def test_scalars_names_anchors_and_merges(write):
    text = "states: [no]\nmodes:\n- &first {name: 01, A: 1e-3, B: 010}\n- {<<: *first, name: on}"
    plant = load_plant(write(text))
    assert (plant.states, plant.modes) == (("no",), ("01", "on"))
    assert (plant.A.ravel().tolist(), plant.B.ravel().tolist()) == ([0.001] * 2, [10] * 2)


def test_weights_may_be_written_with_diag(write):
    cost = load_plant(
        write(CLEAN + "design:\n  cost:\n    q: diag([10 1])\n    r: 2\n")
    ).design.cost
    assert (cost.Q.tolist(), cost.R.tolist()) == ([[10, 0], [0, 1]], [[2]])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[[1], [0]]", "[[1], [0], [0]]", r':6: modes\[0\] \("one"\): B is 3x1, but A is 2x2'),
        ("[0, -0.5]", "[0]", r":5: modes\[0\]\.A: the rows differ"),
        ("0.2]", ".nan]", r":5: modes\[0\]\.A: expected finite"),
        ("0.2]", "1e999]", r":5: modes\[0\]\.A: expected finite"),
        ("0.2]", "true]", r':5: modes\[0\]\.A\[0\]: expected a number.*"true"'),
        ("0.2]", "1:30]", r":5: .*expected a number"),
        ("0.2]", "0,2]", r':5: .*"0,2" may be one number with a decimal comma'),
        ("[[1, 0.2], [0, -0.5]]", '"[1 0,2; 0 -0,5]"', ":5: .*decimal comma"),
        ("[[1, 0.2], [0, -0.5]]", '"[1 - .2; 0 .5]"', ":5: .*rows differ in length"),
        ("[[1, 0.2], [0, -0.5]]", '"[[1 ... 2] [3 ... 4]]"', ":5: .*left out"),
        ("[[1, 0.2], [0, -0.5]]", "", ":5: .*there is no value"),
        ("[[1], [0]]", "0,5", ":6: .*decimal comma"),
        ("[[1], [0]]", "[0,05]", ":6: .*decimal comma"),
        ("0.02", "1,000", ":2: dt: .*decimals or thousands"),
        ("0.02", "yes", ":2: dt: expected a number"),
        ("dt:", "delays:", ':2: delays: unknown key; did you mean "delay"'),
        ("dt: 0.02", "dt: 0.02\ndt: 0.03", ':3: duplicate key "dt"'),
        ("dt: 0.02", "dt: 0.02\nDT: 0.03", ':3: DT: duplicate of "dt"'),
        ("dt: 0.02", "blending: 2", ":2: blending: expected true or false"),
        ("dt: 0.02", "design: {feedback: robst}", ':2: design.feedback: .*did you mean "robust"'),
        ("dt: 0.02", "dt: !!python/object/apply:abs [1]", ":2: the tag"),
        ("dt: 0.02", "dt: *nothing", ":2: .*no finished &anchor"),
        ("dt: 0.02", "dt: &loop [*loop]", ":2: .*no finished &anchor"),
        ("dt: 0.02", "dt: [0.02", ":3: not valid YAML.*starts on line 2"),
        ("dt: 0.02", "---", ":3: a second document"),
        ("    A:", "\tA:", ":5: not valid YAML.*not tabs"),
        (
            "    B: [[1], [0]]",
            "    B: [1, 0]\n  - A: [[1, 0], [0, 1]]",
            r":7: modes\[1\]: B is missing",
        ),
        (CLEAN, "# nothing\n", ": the file is empty"),
        (CLEAN, "[1, 2]", ":1: expected `key: value`"),
        (CLEAN, "B: 1\nmodes: [{}]", r":2: modes\[0\]: A is missing"),
        (CLEAN, "dt: 1", ':1: the key "modes" is missing'),
    ],
)
def test_bad_input_names_the_file_line_and_key(old, new, message, write):
    with pytest.raises(InputError, match=r"plant\.yaml" + message):
        load_plant(write(CLEAN.replace(old, new)))


def alias_bomb():
    rows = [f"k{i + 1}: &k{i + 1} [{', '.join([f'*k{i}'] * 10)}]" for i in range(12)]
    return "\n".join(["k0: &k0 [1]", *rows])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (alias_bomb(), "limit of 1,000,000 values"),
        (f"a: &a {'1' * 2**20}\nb: [{'*a, ' * 99}]", "aliases expand to more than 64 MiB"),
        ("A: diag([" + "1 " * 50_000 + "])", "at most 1000 numbers"),
        ("modes: " + "[" * 100_000, "limit of 32 levels"),
        ('modes: [{A: "' + "[" * 100_000 + '"}]', "nest too deeply"),
        (b"#" * (16 * 2**20 + 1), "limit of 16 MiB"),
        (np.random.default_rng(0).bytes(5000), "not a text file"),
        (codecs.BOM_UTF16_LE + b"a", "damaged"),
    ],
    ids=[
        "aliases",
        "long aliases",
        "diagonal",
        "nesting",
        "brackets",
        "size",
        "binary",
        "cut short",
    ],
)
def test_files_past_the_limits_are_refused(content, message, write):
    with pytest.raises(InputError, match=message):
        load_plant(write(content))


TWO_MODES = "modes: [{name: up, A: 1.1}, {name: down, A: 0.9}]\nB: 1\ndesign: {graph: g.yaml}\n"


def test_a_graph_file_is_found_beside_the_plant_and_covers_every_delay(write):
    write("edges: [[a, b, up], [a, a, 1], [b, b, 0], [b, a, down]]", "g.yaml")
    controller = synthesize(load_plant(write(TWO_MODES + "delay: [0, 1]")))
    assert (controller.nodes, controller.plant.design.graph) == (("a", "b"), "g.yaml")


def test_a_graph_with_spare_edges_works_with_a_warning(write):
    write("edges: [[0, 0, 0], [0, 0, 1], [0, 1, 1], [1, 0, 0], [1, 0, 1]]", "g.yaml")
    with pytest.warns(UserWarning, match="not deterministic"):
        assert synthesize(load_plant(write(TWO_MODES))).rate == pytest.approx(0.1, abs=1e-4)


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ("[[0, 0, 0], [0, 1, 1], [1, 0, 0]]", r'node 1 has no edge for mode 1 \("down"\)'),
        ("[[0, 0, 1], [0, 0, 2]]", "count from 0 to 1"),
        ("[[0, 0]]", "found 2 value"),
        ("[]", "there are none"),
    ],
)
def test_a_bad_graph_file_is_refused(edges, message, write):
    write(f"edges: {edges}", "g.yaml")
    with pytest.raises(InputError, match=r"g\.yaml:1: .*" + message):
        synthesize(load_plant(write(TWO_MODES)))
