"""The enclosure of a late command's effect, against scipy's exponential."""

import numpy as np
import pytest

from pclf_controller.plant.sampling import enclosure_error, sample
from support.real_loops import flow


@pytest.mark.parametrize("level", [0, 2])
@pytest.mark.parametrize("stiffness", [1, 30, 300])
def test_every_landing_is_within_the_remainder_of_its_cells_curve(stiffness, level):
    rng, dt = np.random.default_rng(stiffness), 0.02
    A = stiffness * (rng.standard_normal((3, 3)) - np.eye(3))
    B = rng.standard_normal((3, 1)) * [[1e-3], [1], [1e3]]
    _, found = sample(A[None], B[None], dt, (0.1, 0.9), level)
    errors = []
    for share in rng.uniform(0.1, 0.9, 200):
        cell = np.searchsorted(found.knots, share) - 1
        t = (share - found.knots[cell]) / np.diff(found.knots)[cell]
        weights = [(1 - t) ** 3, 3 * t * (1 - t) ** 2, 3 * t * t * (1 - t), t**3]
        curve = np.tensordot(weights, found.points[0, 3 * cell : 3 * cell + 4], 1)[:, 0]
        errors.append(np.abs(flow(A, B, np.zeros(3), [1], (1 - share) * dt) - curve))
    assert (np.max(errors, axis=0) <= found.remainder[:, 0]).all()
    assert stiffness == 1 or (np.max(errors, axis=0) > found.remainder[:, 0] / 100).any()


def test_a_plant_whose_exponential_cancels_beyond_the_allowance_has_no_proof():
    A, B = 3000 * np.array([[[1.0, 1], [-1, -1]]]), np.ones((1, 2, 1))
    transition, found = sample(A, B, 1.0, (0, 0.5), 0)
    assert "lower dt" in enclosure_error(found, transition, found.points[:, 0], 1.0, (0, 0.5))
