"""One self-contained HTML page for a design review."""

from __future__ import annotations

import base64
import io
import warnings
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure

from pclf_controller.analysis.quadratic_stability import common_quadratic
from pclf_controller.controller import Controller
from pclf_controller.files.disk import FilePath, write_text
from pclf_controller.plant.plant import Plant, has_rules
from pclf_controller.proof.certificate import Certificate
from pclf_controller.proof.check import exactly
from pclf_controller.report.graph_plot import plot_graph
from pclf_controller.report.level_sets import plane_of, plot_level_sets
from pclf_controller.report.run_plots import run_figure
from pclf_controller.report.trials import start_in_plane, step_response, tour, trial
from pclf_controller.simulation.figures import run_summary
from pclf_controller.simulation.run import Run
from pclf_controller.summary.figures import assumptions, scope
from pclf_controller.summary.margins import margin_rows
from pclf_controller.summary.overview import overview

_VIEWS = {"from the side": (0, 2), "from the front": (1, 2), "from above": (0, 1)}
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: white;
       max-width: 58rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd }
.verdict { background: #e7f5ea; border-left: 5px solid #2e7d43; padding: .7rem 1rem }
th { text-align: left; vertical-align: top; white-space: nowrap; padding: .15rem 1.2rem .15rem 0 }
pre { margin: .15rem 0 }
img { width: 100%; break-inside: avoid }
"""


def write_report(
    controller: Controller,
    path: FilePath,
    *,
    states: Sequence[int | str] | None = None,
    runs: Mapping[str, Run] | None = None,
    plant: Plant | None = None,
    controller_file: str = "controller.yaml",
) -> None:
    """Write one self-contained HTML page about a ``controller``: its proof, figures and plots.

    ``states`` are the two, by name or position, in whose plane the level sets are drawn. ``runs``
    maps titles to results of ``simulate``, which are shown before the page's own.
    With a ``plant``, such as a described robot, the page also runs that through its modes in turn.
    ``controller_file`` is what the commands on the page call the saved controller.
    """
    controller.verify(exact=True)
    certificate = controller._certificate
    name = escape(controller.plant.name)
    mixing = "blend:10" if controller.plant.blending else "random"
    adversarial = "Adversarial switching: the worst next mode at every step"
    runs = {
        **(runs or {}),
        **({} if plant is None else {_title(plant): tour(certificate, plant)}),
        **({} if certificate.governor is None else {"Step response": step_response(certificate)}),
        "Random switching": trial(certificate, mixing),
        adversarial: trial(certificate, "adversarial"),
    }
    body = [
        f"<h1>Controller for {name}</h1>",
        '<p class="verdict"><strong>Proved stable '
        f"{escape(scope(certificate))}.</strong> The root of "
        f"the Lyapunov function V is multiplied by at most {controller.rate} at each step. The "
        f"proof was checked {exactly(certificate)} when this page was made.</p>",
        _table(overview(certificate, controller_file, common_quadratic).rows),
        _margins_section(certificate),
        _pose_section(certificate),
        "<h2>What the proof assumes</h2>",
        "<ul>" + "".join(f"<li>{escape(line)}</li>" for line in assumptions(certificate)) + "</ul>",
        *(_run_section(controller, title, run) for title, run in runs.items()),
        _level_set_section(controller, states),
        _graph_section(controller),
    ]
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f"<title>{name}: controller report</title><style>{_STYLE}</style>"
    )
    opening = f'<!DOCTYPE html>\n<html lang="en">\n<head>{head}</head><body>'
    write_text(path, "\n".join([opening, *body, "</body></html>\n"]))


def _title(plant: Plant) -> str:
    return f"{plant.name}{' in MuJoCo' if plant.physics else ''}: each mode in turn"


def _margins_section(certificate: Certificate) -> str:
    about, rows = margin_rows(certificate)
    if not rows:
        return ""
    text = f"These are {about}. Each holds with the other two unused."
    return f"<h2>Gain, phase and delay margins</h2><p>{escape(text)}</p>{_table(rows)}"


def _pose_section(certificate: Certificate) -> str:
    try:
        figure = _pose_figure(certificate.record["robot"]["links"])
    except (KeyError, TypeError, ValueError):  # That key is the user's to use, too.
        return ""
    return f"<h2>The pose</h2>{_image(figure, 'The links at the operating point')}"


def _pose_figure(links: Any) -> Figure:
    """Draw a robot's ``links`` (links, 2 ends, 3 axes), in metres, from three sides."""
    ends = np.array(links, dtype=float).reshape(-1, 2, 3)
    figure = Figure(figsize=(9, 3.3), layout="constrained")
    middle = (ends.max(axis=(0, 1)) + ends.min(axis=(0, 1))) / 2
    reach = 1.15 * max(float(np.ptp(ends, (0, 1)).max()) / 2, 1e-3)
    for ax, (title, (a, b)) in zip(figure.subplots(1, 3), _VIEWS.items(), strict=True):
        ax.plot(ends[..., a].T, ends[..., b].T, "o-", color="C0", lw=3, ms=5, mfc="white")
        ax.set(title=title, xlabel=f"{'xyz'[a]} (m)", ylabel=f"{'xyz'[b]} (m)", aspect="equal")
        ax.set(xlim=middle[a] + [-reach, reach], ylim=middle[b] + [-reach, reach])
    return figure


def _level_set_section(controller: Controller, states: Sequence[int | str] | None) -> str:
    certificate = controller._certificate
    plane = plane_of(certificate, states)
    ruled = has_rules(controller.plant)
    run = trial(certificate, "random" if ruled else "periodic", start_in_plane(certificate, plane))
    figure = Figure(figsize=(9, 5.8), layout="constrained")
    plot_level_sets(controller, figure.add_subplot(), states=states, run=run)
    shape = "convex hull" if controller.plant.blending else "union"
    text = f"The level set is the {shape} of the graph nodes' ellipsoids. "
    text += "Colours show whose gain acts. "
    text += f"The trajectory {'keeps to the rules' if ruled else 'takes the modes in turn'}."
    if len(certificate.groups) > 1:
        text += " Each phase has a level set of its own, and this is the first."
    if len(plane) == 1:
        text = "With one state, V is a parabola."
    elif len(certificate.model.states) > 2:
        text += " This is a slice with the other states at zero. The trajectory starts in the "
        text += "slice and is projected onto it, so it may appear outside the level set."
    return f"<h2>The Lyapunov function</h2><p>{text}</p>{_image(figure, 'Level sets')}"


def _graph_section(controller: Controller) -> str:
    figure = Figure(figsize=(9, 3.2 if len(controller.nodes) == 1 else 6), layout="constrained")
    plot_graph(controller, figure.add_subplot())
    text = "Each edge is one inequality of the proof. The tight ones set the rate."
    return f"<h2>The graph</h2><p>{text}</p>{_image(figure, 'The graph')}"


def _run_section(controller: Controller, title: str, run: Run) -> str:
    rows = run_summary(run, controller._certificate)
    if (run.worst_rate() or 0.0) > controller.rate:
        rows["worst step"] = (
            "V does not always fall at the proved rate here: the proof covers the linear model "
            "without noise, saturation, late commands, or a change of load or operating point"
        )
    return f"<h2>{escape(title)}</h2>{_table(rows)}{_image(run_figure(controller, run), title)}"


def _table(rows: Mapping[str, str]) -> str:
    cells = []
    for label, text in rows.items():
        cell = f"<pre>{escape(text)}</pre>" if "\n" in text else escape(text)
        cells.append(f"<tr><th>{escape(label)}</th><td>{cell}</td></tr>")
    return f"<table>{''.join(cells)}</table>"


def _image(figure: Figure, description: str) -> str:
    """Text stays text in the SVG, so the browser's fonts show names in any script."""
    data = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "pclf"}):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing")
            figure.savefig(data, format="svg", metadata={"Date": None, "Creator": None})
    source = base64.b64encode(data.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/svg+xml;base64,{source}">'
