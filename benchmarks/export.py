"""The exported C: its speed beside Python's, and its size on a Cortex-M4.

This needs gcc, and arm-none-eabi-gcc with newlib.
"""

from __future__ import annotations

import subprocess
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from time import perf_counter_ns
from typing import Any

import numpy as np

from benchmarks.common import example, header, row
from pclf_controller import Controller, ProofError, load_controller, simulate, synthesize
from pclf_controller.export.c_files import Origin, export_c
from pclf_controller.files.shipped import config_folder
from pclf_controller.runtime.loop import ControlLoop
from pclf_controller.runtime.settings import Settings

M4 = "arm-none-eabi-gcc -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16 -Os".split()
PASSES = 31

Timer = Callable[[], list[float]]
"""Makes one pass over the states, and returns the nanoseconds that each took."""


def shell(*command: Any, data: bytes | None = None) -> str:
    """Run a program, and return what it prints."""
    done = subprocess.run(list(map(str, command)), input=data, capture_output=True, timeout=300)
    if done.returncode:
        raise RuntimeError(done.stderr.decode())
    return done.stdout.decode()


def write(controller: Controller, folder: Path, settings: Settings, *, single: bool) -> float:
    """Export into the folder, and return the rate."""
    found = export_c(controller._certificate, Origin("", ""), "pclf", settings, single=single)
    (folder / "pclf.h").write_text(found.header)
    (folder / "pclf.c").write_text(found.source)
    return found.certificate.rate


def in_c(controller: Controller, settings: Settings, states: Any, folder: Path) -> Timer:
    """Build the C, and return what times it."""
    write(controller, folder, settings, single=False)
    sources = folder / "pclf.c", Path(__file__).with_name("timer.c")
    shell("gcc", "-std=c99", "-O2", "-I", folder, *sources, "-lm", "-o", folder / "timer")
    return lambda: [float(t) for t in shell(folder / "timer", data=states.tobytes()).split()]


def in_python(start: Callable[[], Callable[[Any], Any]], states: Any) -> Timer:
    """Return what times the function that ``start`` makes afresh for each pass."""

    def timer() -> list[float]:
        step, times = start(), []
        for x in states:
            started = perf_counter_ns()
            step(x)
            times.append(float(perf_counter_ns() - started))
        return times

    return timer


def compare(label: str, ours: Timer, theirs: Timer) -> None:
    """Print both sides' median, worst state and slowest call, and the ratio of the medians.

    The sides take turns, so that a change in the machine's speed reaches both.
    """
    times = np.array([[theirs(), ours()] for _ in range(PASSES)]) / 1e3
    by_state, by_pass = np.median(times, axis=0), np.median(times, axis=2)
    sides = (
        f"{np.median(t):.3g}, {t.max():.3g}, {most:.0f}"
        for t, most in zip(by_state, times.max(axis=(0, 2)), strict=True)
    )
    row(label, *sides, f"{np.median(by_pass[:, 0] / by_pass[:, 1]):.0f}×")


def speed(folder: Path) -> None:
    """Time the cart-pole through noise, payload changes and saturation; and a large selector."""
    header("µs: median, worst state, slowest call", "Python", "C", "Speed-up")
    cart, settings = (
        load_controller(config_folder() / "cart_pole.controller.yaml"),
        Settings(monitor_noise=[1e-3]),
    )
    states = simulate(cart, 5000, switching="random:50", noise=1e-3, x0=[0, 0, 0.4, 0]).x

    def cycle() -> Callable[[Any], Any]:
        loop = ControlLoop(cart._certificate, settings)
        loop.activate(0.0)
        return lambda x: loop.on_state(x, 0.0)

    ours = in_c(cart, settings, states, folder)
    compare("The cart-pole's cycle, with its monitor", ours, in_python(cycle, states))
    compare("The same C, against `controller(x)` alone", ours, in_python(lambda: cart, states))

    large = synthesize(example("example3"), graph="debruijn:10")
    P, K, states = large.P, large.K[:, 0], np.random.default_rng(0).normal(size=(5000, 2))

    def einsum(x: Any) -> Any:
        return K[np.einsum("i,sij,j->s", x, P, x).argmin()] @ x

    ours = in_c(large, Settings(), states, folder)
    compare(
        "A whole C step on 1024 nodes, against `einsum`", ours, in_python(lambda: einsum, states)
    )


def footprint(folder: Path) -> tuple[int, int, int]:
    """Return the bytes of flash with the library's functions, of the memory, and of stack."""
    (folder / "size.c").write_text('#include "pclf.h"\npclf_memory memory;\n')
    shell(*M4, "-fstack-usage", "-c", folder / "pclf.c", "-o", folder / "pclf.o")
    shell(*M4, "-fno-common", "-c", folder / "size.c", "-o", folder / "size.o")
    kept = ["-Wl,--gc-sections,-e,pclf_step,-u,pclf_reset", "-nostartfiles", "--specs=nano.specs"]
    shell(*M4, *kept, folder / "pclf.o", "-lm", "-o", folder / "a.elf")
    sizes = shell("arm-none-eabi-size", folder / "a.elf", folder / "size.o").splitlines()[1:]
    (text, data, _), (_, _, memory) = (map(int, line.split()[:3]) for line in sizes)
    frames = (folder / "pclf.su").read_text().splitlines()
    return text + data, memory, sum(int(line.split("\t")[1]) for line in frames)


def sizes(folder: Path) -> None:
    """Export each shipped robot in single precision, or in double if that is refused."""
    names = ["cart_pole", "cart_pole_encoders", "arm", "multirotor", "quadrotor", "lane_keeping"]
    plants = {f"`{name}`": example(name) for name in [*names, "quadruped_trot"]}
    plants["`arm`, from positions"] = replace(arm := plants["`arm`"], measured=arm.states[:6])
    header("Robot", "Nodes", "Rate", "In single precision", "Flash (kB)", "Memory (B)", "Stack (B)")
    for name, plant in plants.items():
        controller, safe = (
            synthesize(plant),
            () if plant.input_trim is None else plant.input_trim[0],
        )
        settings = Settings(safe_command=safe)
        try:
            rate = str(write(controller, folder, settings, single=True))
        except ProofError:
            rate = "refused; these are for double"
            write(controller, folder, settings, single=False)
        flash, memory, stack = footprint(folder)
        row(name, len(controller.nodes), controller.rate, rate, f"{flash / 1e3:.1f}", memory, stack)


def main() -> None:
    """Run both."""
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        speed(Path(folder))
        sizes(Path(folder))


if __name__ == "__main__":
    main()
