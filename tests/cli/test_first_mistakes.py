"""What a new user is told, of ordinary plants and of the mistakes that people make in them."""

import pytest

OVEN = """\
time: continuous
dt: 1
transfer_function: {num: [2], den: [30, 1], dead_time: 3.5}
design: {track: [y], integrate: [y], cost: {Q: [1], R: [1]}}
"""


def test_a_slow_plants_latency_margin_is_in_seconds(write, pclf):
    _, summary, _ = pclf("synthesize", write(OVEN), "-o", "c.yaml")
    assert "survives 3 s (3 samples) more" in summary
