import json
import shlex
import signal
import subprocess
import sys

import pytest

from pclf_controller import load_controller, load_plant
from pclf_controller.cli import demo
from pclf_controller.files.shipped import example_names
from support.files import EXAMPLE4, NOMINAL_LQR, PLANTS, edited
from support.optional import need

PLANT = PLANTS / "example4.yaml"


def test_synthesize_verify_and_simulate(pclf, tmp_path):
    code, out, _ = pclf("synthesize", PLANT, "-o", "c.yaml", "--graph", "debruijn:2")
    assert code == 0
    assert all(
        word in out for word in ("0.7534", "time constant", "overshoot", "largest gain", "9 node")
    )
    assert "worst edge" in pclf("verify", "c.yaml")[1]
    verified = json.loads(pclf("verify", "c.yaml", "--exact", "--json")[1])
    assert (verified["rate"], verified["nodes"]) == (load_controller(tmp_path / "c.yaml").rate, 9)
    assert pclf("simulate", "c.yaml", "--x0", "-1e-3", "2", "--steps", 7, "-o", "run.csv")[0] == 0
    lines = (tmp_path / "run.csv").read_text().splitlines()
    assert (len(lines), lines[1].split(",")[3:5]) == (8, ["-0.001", "2.0"])


def test_flags_override_the_design_block(pclf, write, tmp_path):
    plant = write(PLANT.read_text() + "design: {graph: 'debruijn:2', rate: 0.1}")
    flags = ["--graph", "tree:2", "--rate", 0.9, "--feedback", "mode-dependent", "--json"]
    result = json.loads(pclf("synthesize", plant, "-o", "c.yaml", *flags)[1])
    assert (result["nodes"], result["feedback"], result["rate"] <= 0.9) == (
        4,
        "mode-dependent",
        True,
    )


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["synthesize", PLANT, "--rate", 0.1, "--graph", "auto:2"], 1, "best rate reached is 0.7"),
        (["synthesize", PLANT, "--rate", 2], 2, "--rate: must be above 0 and below 1"),
        (["synthesize", PLANT, "--graph", "debruijn:60"], 2, "--graph: debruijn:60 has"),
        (["synthesize", PLANT, "--solver", "osqp"], 2, "OSQP solves quadratic programs"),
        (
            ["synthesize", PLANTS / "ahmadi2014.yaml"],
            2,
            "ahmadi2014.yaml:5: modes[0]: B is missing",
        ),
        (["synthesize", "absent.yaml"], 2, "absent.yaml: cannot be read"),
        (["synthesize", EXAMPLE4], 2, "this is a controller file"),
        (["simulate", PLANT], 2, "run `pclf synthesize` on it"),
        (["simulate", EXAMPLE4, "--x0", "one"], 2, "--x0: expected numbers"),
        (["report", EXAMPLE4, "--slice", "x1", "x9"], 2, 'no state "x9"'),
        (["init"], 2, "already exists"),
    ],
)
def test_a_failure_is_one_message_and_overwrites_nothing(arguments, code, message, pclf, write):
    kept = write("precious", "out")
    actual, out, err = pclf(*arguments, "-o", kept)
    assert (actual, out, err.count("\n")) == (code, "", 1)
    assert message in err
    assert kept.read_text() == "precious"


def test_the_output_may_not_be_the_input_or_in_a_missing_folder(pclf, write):
    plant = write(PLANT.read_text())
    assert [pclf("synthesize", plant, "-o", out)[0] for out in (plant, "no/c.yaml", ".")] == [2] * 3
    assert plant.read_text() == PLANT.read_text()


def test_a_broken_proof_exits_1_with_json_too(pclf, tmp_path):
    code, out, _ = pclf("verify", edited(EXAMPLE4, tmp_path, ["rate"], 0.7), "--json")
    assert code == 1 and "edges[26]" in json.loads(out)["error"]


def test_a_destabilising_sequence_replays(pclf, write):
    """Each mode is stable under the gain, but taking them in turn is not."""
    plant = write("modes: [{A: '[.5 2; 0 .5]'}, {A: '[.5 0; 2 .5]'}]\nB: [1, 0]")
    code, out, _ = pclf("analyze", plant, "--gain", write("K: [-0.1, 0]", "k.yaml"), "--json")
    result = json.loads(out)
    assert (code, result["verdict"], sorted(result["cycle"])) == (0, "unstable", [0, 1])
    run = json.loads(pclf(*shlex.split(result["replay"])[1:], "--steps", 101, "--json")[1])
    assert run["final_norm"] ** (1 / 100) == pytest.approx(result["lower"], rel=0.01)


def test_the_nominal_lqr_is_unsafe_and_a_safe_gain_comes_with_its_proof(pclf, write):
    assert "unstable" in pclf("analyze", PLANTS / "cart_pole.yaml", "--gain", NOMINAL_LQR)[1]
    gain = write("[-0.8 -0.5]", "k.txt")
    assert (
        "stable under every"
        in pclf("analyze", PLANT, "--gain", gain, "--graph", "auto:4", "-o", "c.yaml")[1]
    )
    assert pclf("verify", "c.yaml", "--exact")[0] == 0


def test_a_plant_with_no_input_is_analysed_and_replayed(pclf):
    result = json.loads(pclf("analyze", PLANTS / "ahmadi2014.yaml", "--json")[1])
    assert json.loads(pclf(*shlex.split(result["replay"])[1:], "--json")[1])["diverged"]


@pytest.mark.parametrize("name", example_names())
def test_init_writes_every_example(name, pclf, tmp_path):
    assert pclf("init", name)[0] == 0
    assert load_plant(tmp_path / "plant.yaml").name == name


def test_ctrl_c_writes_the_best_controller_so_far(tmp_path):
    need("clarabel", "threadpoolctl")
    command = [sys.executable, "-m", "pclf_controller", "synthesize", PLANTS / "example3.yaml"]
    command += ["-o", tmp_path / "c.yaml", "--graph", "auto:5000", "--json"]
    with subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        # A shell starts its background jobs with Ctrl-C ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as child:
        try:
            assert "nodes, rate" in child.stderr.readline()
            child.send_signal(signal.SIGINT)
            out, _ = child.communicate(timeout=120)
        finally:
            child.kill()
    assert (child.returncode, json.loads(out)["stopped_by"]) == (0, "interrupted")
    assert load_controller(tmp_path / "c.yaml").rate < 0.97


@pytest.mark.long
def test_the_demo_says_so_and_runs_anyway_where_there_is_no_ros(pclf, monkeypatch, tmp_path):
    monkeypatch.setattr(demo, "ros_problem", lambda: "No module named 'rclpy'")
    code, out, err = pclf("demo", "--steps", 100)
    assert (code, "stayed up" in out, "ROS 2 is not available" in err) == (0, True, True)
    assert "without ROS" in (tmp_path / "demo" / "cart_pole.html").read_text()
    assert "step in x" in out and "kept: theta" in out


def test_a_replay_starts_inside_the_input_limits(pclf, write):
    plant = write("modes: [{A: 0.5, B: 1}]\ninput_limits: [0.01]")
    result = json.loads(pclf("analyze", plant, "--gain", write("K: -1.7", "k.yaml"), "--json")[1])
    run = json.loads(pclf(*shlex.split(result["replay"])[1:], "--json")[1])
    assert run["final_norm"] > 1000 * run["initial_norm"]


def test_a_mistyped_flag_gets_a_suggestion(pclf, capsys):
    with pytest.raises(SystemExit, match="2"):
        pclf("synthesize", PLANT, "-o", "c.yaml", "--feedbak", "robust")
    assert 'did you mean "--feedback"' in capsys.readouterr().err


def test_a_sample_time_in_milliseconds_is_named_as_the_cause(pclf, write):
    plant = write((PLANTS / "cart_pole.yaml").read_text().replace("dt: 0.02", "dt: 20"))
    code, _, err = pclf("synthesize", plant, "-o", "c.yaml")
    assert (code, "Check dt" in err) == (1, True)


def test_printed_bounds_are_rounded_to_the_safe_side(pclf, write):
    plant = write("modes: [{A: 1.2, B: 1}, {A: 0.7, B: 2}]\ninput_limits: [1]")
    assert "|x1| <= 1.57\n" in pclf("synthesize", plant, "-o", "c.yaml")[1]  # It is 30 / 19.
