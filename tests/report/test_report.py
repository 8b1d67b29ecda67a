import base64
import re
import xml.etree.ElementTree as ET

import numpy as np
import pytest
from matplotlib.figure import Figure

from benchmarks.common import example
from pclf_controller import Plant, load_controller, report, simulate, synthesize
from pclf_controller.report.run_plots import run_figure
from support.files import CART_POLE, EXAMPLE4, HULL, ROOT, TRAVEL


def line(ax, label):
    [found] = [each for each in ax.lines if each.get_label().startswith(label)]
    return found.get_xydata()


def page_and_plot_texts(controller, path):
    report.write_report(controller, path)
    page = path.read_text(encoding="utf-8")
    plots = [ET.fromstring(base64.b64decode(data)) for data in re.findall(r'base64,([^"]+)"', page)]
    return page, [{text.strip("\u200b") for text in plot.itertext()} for plot in plots]


@pytest.mark.parametrize(
    "make",
    [
        pytest.param(lambda: load_controller(HULL), marks=pytest.mark.long),
        lambda: synthesize(Plant([2.0, 1.5], [1, 1])),
        lambda: synthesize(example("example3"), graph="debruijn:6"),
    ],
    ids=["hull", "one state", "64 nodes"],
)
def test_the_page_stands_alone_with_four_labelled_figures(make, tmp_path):
    controller = make()
    page, plots = page_and_plot_texts(controller, tmp_path / "report.html")
    assert str(controller.rate) in page and "What the proof assumes" in page
    assert not re.search(r"https?:|<script|<link", page)
    assert len(plots) == 4
    assert page.count("stayed within 10%") == 2
    assert {"time (s)", "proved envelope", *controller.plant.states} <= plots[0]


def test_names_stay_text(tmp_path):
    names = ["$\\frac{$", "_角度"]
    plant = Plant(
        [np.eye(2) / 2] * 2, [1, 0], name="<script>x</script>", states=names, modes=["<b>", "$a$"]
    )
    page, plots = page_and_plot_texts(synthesize(plant), tmp_path / "report.html")
    assert "<script>" not in page and "<b>" not in page and "&lt;script&gt;" in page
    assert {*names, "<b>", "$a$"} <= plots[0]


@pytest.mark.parametrize(
    ("path", "states"), [(EXAMPLE4, (0, 1)), (CART_POLE, (2, 0)), (HULL, (0, 2))]
)
def test_the_curve_drawn_is_the_level_set_through_the_start(path, states):
    controller, ax = load_controller(path), Figure().add_subplot()
    run = simulate(controller, 5)
    assert report.plot_level_sets(controller, ax, states=states, run=run) is ax
    points = line(ax, "V =")[::60] @ np.eye(run.x.shape[1])[list(states)]
    np.testing.assert_allclose(list(map(controller.lyapunov, points)), run.norm[0] ** 2, rtol=1e-4)
    assert ax.get_xlabel() == controller.plant.states[states[0]]


def test_run_plots_show_the_run_its_limits_and_its_envelope():
    controller = load_controller(CART_POLE)
    run, axes = simulate(controller, 50, switching="adversarial"), Figure().subplots(3)
    assert np.array_equal(
        line(report.plot_states(run, axes[0], states=["theta"]), "theta")[:, 1], run.x[:, 2]
    )
    heights = {each.get_ydata()[0] for each in report.plot_inputs(run, axes[1]).lines[:-1]}
    assert {-20, 20} <= heights
    ax = report.plot_lyapunov(controller, run, axes[2])
    assert (line(ax, "V")[:, 1] <= line(ax, "proved")[:, 1]).all()


def test_the_graph_plot_counts_the_tight_edges():
    assert report.plot_graph(load_controller(EXAMPLE4)).get_title().startswith("9 of 27")


def test_a_runs_plots_go_by_unit_and_commands_are_shares_of_their_limits():
    controller = load_controller(ROOT / "config" / "arm.controller.yaml")
    plant, run = controller.plant, simulate(controller, 40)
    angles, speeds, commands, *_ = run_figure(controller, run).axes
    assert [each.get_label() for each in angles.lines] == list(plant.states[:6])
    assert [each.get_label() for each in speeds.lines] == list(plant.states[6:])
    assert line(angles, "lift")[:, 1] == pytest.approx(run.x[:, 1] - 0.5)
    trim, torque = plant.input_trim[0, 1], run.u[:, 1]
    limit = np.where(torque < trim, -120, 120)
    assert line(commands, "lift")[:, 1] == pytest.approx(100 * (torque - trim) / abs(limit - trim))
    peak = max(np.abs(each.get_ydata()).max() for each in commands.lines)
    zero, drawn, full = commands.transData.transform([(0, 0), (0, peak), (0, 100)])[:, 1]
    assert peak < 50 and drawn - zero > 0.5 * (full - zero)


@pytest.mark.long
def test_a_design_with_track_shows_a_step_beside_its_target_and_its_limits(tmp_path):
    controller = load_controller(TRAVEL)
    page, plots = page_and_plot_texts(controller, tmp_path / "report.html")
    assert re.search("Step response.*rise time.*overshoot.*settling time.*kept: theta", page)
    assert {"target", "setpoint", "limit"} <= plots[0] and "target" not in plots[1]
    assert page.count("stayed within 10%") == 2  # The other runs go back to the trim.

    run = simulate(controller, 400, setpoint=1)
    tracked, _, _, angle, *_, lyapunov = run_figure(controller, run).axes
    assert line(tracked, "x")[:, 1] == pytest.approx(run.x[:, 0])
    assert np.array_equal(tracked.lines[1].get_ydata(), run.target[:, 0])
    assert [each.get_ydata()[0] for each in angle.lines[:2]] == [-0.15, 0.15]
    assert (line(lyapunov, "V")[:, 1] <= line(lyapunov, "proved")[:, 1]).all()
