"""The controller node and its laws, beside a bare rclpy echo node and ``einsum``."""

from __future__ import annotations

import argparse
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.common import example, header, row
from benchmarks.peers import Peer, peers
from pclf_controller import load_controller, synthesize
from pclf_controller.files.shipped import config_folder

_SHIPPED = "cart_pole.controller.yaml"
STATE = [0.1, 0.0, 0.02, 0.0]


def round_trips(title: str, state: list[float], **parameters: Any) -> float:
    """Time both nodes on a state that stays the same. Return the echo node's median."""
    with peers(state, **parameters) as (both, message):
        return compare(title, both, lambda peer: peer.round_trip(message))


def travelling() -> None:
    """Time the governed cart-pole. Its target waits for a robot that is still, so one is run."""
    path = config_folder() / "cart_pole_travel.controller.yaml"
    plant, x = load_controller(path).plant, np.array(STATE)
    # A fault would drop the setpoint, so no pause may count as one.
    with peers(STATE, controller_file=path, state_timeout=1000) as (both, message):
        controller = both[1]

        def trip(peer: Peer) -> float | None:
            message.data = x.tolist()
            seconds = peer.round_trip(message)
            if peer is controller:
                x[:] = plant.A[0] @ x + plant.B[0] @ peer.answer.data
            return seconds

        controller.latch("setpoint", [1e6])
        if not any(trip(controller) and x[0] > 1 for _ in range(10_000)):
            raise RuntimeError("the cart-pole does not set off")
        compare("cart-pole while its target moves", both, trip)
    print(f"\nIt travelled {x[0]:.0f} m, and was still going at {x[1]:.2f} m/s.")


def compare(title: str, both: list[Peer], trip: Callable[[Peer], float | None]) -> float:
    """Time both nodes in alternating blocks, at up to 1 kHz. Return the echo node's median."""
    times: dict[str, list[float]] = {"echo": [], "controller": []}
    for _ in range(300):
        for peer in both:
            for _ in range(20):
                times[peer.name].append(trip(peer) or 1.0)
                time.sleep(0.0005)
    echo, ours = (np.percentile(values, [50, 99]) * 1e6 for values in times.values())
    header(f"Round trip, {title}", "Echo node (µs)", "Controller (µs)", "Ratio")
    for label, theirs, own in zip(("median", "p99"), echo, ours, strict=True):
        row(label, f"{theirs:.0f}", f"{own:.0f}", f"{own / theirs:.2f}")
    return float(echo[0])


def microseconds(law: Callable[[Any], Any], states: Any) -> Any:
    """Return the time of each call."""
    times = []
    for x in states:
        started = time.perf_counter()
        law(x)
        times.append(time.perf_counter() - started)
    return np.array(times) * 1e6


def selector() -> None:
    """Time the public call, with its input checks, against an unchecked ``einsum``."""
    controller = synthesize(example("example3"), graph="debruijn:10")
    P, K = controller.P, controller.K[:, 0]

    def einsum(x: Any) -> Any:
        return K[np.einsum("i,sij,j->s", x, P, x).argmin()] @ x

    blocks = np.random.default_rng(0).normal(size=(40, 500, 2))
    theirs, ours = np.median(
        [[microseconds(law, b) for law in (einsum, controller)] for b in blocks], axis=(0, 2)
    )
    header("Selector", "einsum (µs)", "Here (µs)", "Speed-up")
    row(f"{len(P)} nodes, 2 states", f"{theirs:.1f}", f"{ours:.1f}", f"{theirs / ours:.2f}")


def phases() -> None:
    """Time the cart-pole under a rule with few and with many phases, and then its round trip."""
    header("Cycle under rules", "Phases", "Median (µs)")
    controllers = [
        synthesize(
            replace(example("cart_pole"), switching={"loaded": {"hold": hold}}),
            feedback="mode-dependent",
            graph="auto:1",
        )
        for hold in (2, 200)
    ]
    blocks = np.random.default_rng(0).normal(size=(40, 500, 4)) / 100
    times = [[microseconds(partial(c, mode=1), block) for c in controllers] for block in blocks]
    for controller, median in zip(controllers, np.median(times, axis=(0, 2)), strict=True):
        row("cart-pole", len(controller.nodes), f"{median:.1f}")
    with tempfile.TemporaryDirectory() as folder:
        controllers[-1].save(path := Path(folder) / "c.yaml")
        round_trips("with many phases", [*STATE, 1.0], controller_file=path, mode_source="state")


def hull_law(echo: float) -> None:
    """Time the hull law on states that are spread evenly over its level set."""
    header("Hull law, 16 nodes, 4 states", "Median (µs)", "p99 (µs)", "p99 / echo's median")
    cart = replace(example("cart_pole"), blending=True)
    for label, plant in (("least cost", cart), ("fastest rate", replace(cart, design=None))):
        controller = synthesize(plant, graph="debruijn:4")
        ellipsoid = np.linalg.cholesky(np.linalg.inv(controller.P).mean(axis=0))
        states = np.random.default_rng(0).normal(size=(10_000, 4)) @ ellipsoid.T
        median, p99 = np.percentile(microseconds(controller.select, states), [50, 99])
        row(f"cart-pole, {label}", f"{median:.0f}", f"{p99:.0f}", f"{p99 / echo:.2f}")


def stream(peer: Peer, message: Any, seconds: float) -> int:
    """Send states at 1 kHz, without bursts after a hiccup. Return how many went out."""
    due, sent = time.perf_counter(), 0
    end = due + seconds
    while (now := time.perf_counter()) < end:
        if now >= due:
            peer.send(message)
            due, sent = max(due + 1e-3, now + 5e-4), sent + 1
        peer.listen(max(due - time.perf_counter(), 0.0))
    return sent


def soak(seconds: float) -> None:
    """Stream to each node in turn, and watch its memory after the first tenth."""
    header("1 kHz", "States", "Answered", "Memory after a tenth (MB)", "At the end (MB)")
    with tempfile.TemporaryDirectory() as folder:
        fast = replace(example("cart_pole"), dt=0.001)
        synthesize(fast, graph="debruijn:2", rate=0.9995).save(path := Path(folder) / "c.yaml")
        with peers(STATE, controller_file=path) as (both, message):
            for peer in both:
                before, sent = peer.answers, stream(peer, message, seconds / 10)
                early = peer.resident_megabytes()
                sent += stream(peer, message, seconds * 9 / 10)
                for _ in range(20):
                    peer.listen(0.01)
                share, late = (peer.answers - before) / sent, peer.resident_megabytes()
                row(peer.name, sent, f"{share:.3%}", f"{early:.1f}", f"{late:.1f}")


def main() -> None:
    """Run them all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--soak", type=float, default=300, metavar="SECONDS", help="per node")
    parser.add_argument("--travel", action="store_true", help="only the governed round trip")
    args = parser.parse_args()
    travelling()
    if args.travel:
        return
    echo = round_trips("cart-pole", STATE, controller_file=config_folder() / _SHIPPED)
    phases()
    hull_law(echo)
    selector()
    if args.soak:
        soak(args.soak)


if __name__ == "__main__":
    main()
