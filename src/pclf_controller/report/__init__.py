"""Plots and the HTML report. Each plot draws on the axes that it is given, and returns them."""

from pclf_controller.report.graph_plot import plot_graph
from pclf_controller.report.level_sets import plot_level_sets
from pclf_controller.report.page import write_report
from pclf_controller.report.run_plots import plot_inputs, plot_lyapunov, plot_modes, plot_states

__all__ = [
    "plot_graph",
    "plot_inputs",
    "plot_level_sets",
    "plot_lyapunov",
    "plot_modes",
    "plot_states",
    "write_report",
]
