"""A file's governor is checked like its other claims."""

from dataclasses import replace

import numpy as np
import pytest
import yaml

from pclf_controller import InputError, ProofError, load_controller
from pclf_controller.proof.check import check_proof
from pclf_controller.synthesis.shaping import with_governor
from support.files import edited
from support.travelling import FEATURES, designed

pytestmark = pytest.mark.filterwarnings("ignore:this loop survives")


@pytest.fixture(params=["plain", "encoders"])
def path(request, tmp_path):
    designed(request.param, list(FEATURES).index(request.param))[1].save(tmp_path / "c.yaml")
    return tmp_path / "c.yaml"


def test_the_file_is_format_3_and_holds_in_exact_arithmetic(path):
    assert yaml.safe_load(path.read_text())["format"] == "pclf-controller/3"
    load_controller(path).verify(exact=True)


@pytest.mark.parametrize(
    ("key", "factor"),
    [
        (["plant", "state_limits", "v"], 1.01),
        (["plant", "state_limits", "q"], 1.01),
        (["plant", "state_limits", "q"], 0.99),
        (["plant", "input_limits"], 1.01),
        (["governor", "levels"], 1.01),
        (["governor", "share"], 1.01),
        (["governor", "weights"], 0.9),
        (["governor", "weights"], -1),
        (["governor", "rate"], 0.99),
        (["governor", "rate"], 2),
    ],
)
def test_a_widened_limit_or_level_or_a_faster_governor_is_refused(path, tmp_path, key, factor):
    value = yaml.safe_load(path.read_text())
    for step in key:
        value = value[step]
    with pytest.raises(ProofError, match="governor"):
        load_controller(edited(path, tmp_path, key, np.multiply(value, factor).tolist()))


@pytest.mark.parametrize(
    ("key", "value", "problem"),
    [
        (["governor"], None, "governor: is missing"),
        (["plant", "state_limits"], None, "governor.levels"),
        (["format"], "pclf-controller/2", "needs format pclf-controller/3"),
        (["governor", "weights"], [1, 1], "needs to be 1"),
        (["design", "track"], ["v"], "no steady input holds"),
    ],
)
def test_a_part_that_is_missing_or_does_not_fit_is_refused(path, tmp_path, key, value, problem):
    with pytest.raises((InputError, ProofError), match=problem):
        load_controller(edited(path, tmp_path, key, value))


def test_an_observer_that_does_not_rest_at_the_equilibria_is_refused():
    certificate = designed("encoders", 1)[1]._certificate
    estimator = replace(certificate.model.estimator, B=certificate.model.estimator.B * 1.001)
    model = replace(certificate.model, estimator=estimator)
    looser = replace(
        certificate, model=model, P=10 * certificate.P, rate=(1 + certificate.rate) / 2
    )
    with pytest.raises(ProofError, match="at rest at each equilibrium"):
        with_governor(looser)


@pytest.mark.parametrize("name", ["delay", "latency", "losses", "blending, scheduled"])
def test_the_claim_is_tight_and_is_checked_under_each_feature(name):
    certificate = designed(name, list(FEATURES).index(name))[1]._certificate
    faster = replace(certificate.governor, weights=certificate.governor.weights / 2)
    with pytest.raises(ProofError, match="the governor's moves"):
        check_proof(replace(certificate, governor=faster))
