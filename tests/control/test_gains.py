"""Gain design and its linear model, beside closed forms and flights."""

import math
import warnings

import numpy as np
import pytest
from sim_helpers import ENERGIES, setup_of

import bulletswarm as bs
from bulletswarm.control.gains import (
    Gains,
    PlantModel,
    Spectrum,
    delay_margin,
    design_gains,
    mode_decay,
    slowest_decay,
)
from bulletswarm.control.settings import ControllerSettings
from bulletswarm.errors import ScenarioWarning
from bulletswarm.geometry import spectrum as spectra


def test_a_mode_without_lag_is_a_damped_oscillator():
    gains = Gains(2.0, 0.4, 0.1, 0.2)
    instant = PlantModel("force", 4.0, (), 0.0)
    assert mode_decay(3.0, 5.0, gains, instant) == pytest.approx((0.4 + 0.1 * 5 + 0.2 * 3) / 2)


def test_the_delay_margin_of_an_integrator_is_a_quarter_period():
    margin = delay_margin(Spectrum(1.0, 4.0), 4, Gains(1.5), PlantModel("velocity", 3.0, (), 0.0))
    assert margin == pytest.approx(math.pi / 2 / 6, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("interface", ["force", "velocity"])
def test_designed_gains_are_stable_for_any_spectrum_and_lag(interface):
    rng = np.random.default_rng(0)
    for _ in range(40):
        softest = 10 ** rng.uniform(-3, 1)
        spectrum = Spectrum(softest, softest * 10 ** rng.uniform(0, 4))
        lags = tuple(rng.uniform(0.005, 0.2, rng.integers(4)))
        sensing = (rng.uniform(0, 0.5), rng.choice([math.inf, rng.uniform(3, 40)]))
        response = PlantModel(interface, rng.uniform(1, 10), lags, 1 / 96, *sensing)
        gains = design_gains(spectrum, response, ControllerSettings())
        assert slowest_decay(spectrum, 7, gains, response) > 0


@pytest.mark.parametrize("energy", ENERGIES)
def test_the_spectrum_is_that_of_the_energy(energy):
    setup = setup_of("heart-3d", {"controller.name": f"element-{energy}"})
    formation = setup.placement.formation
    spectrum = setup.law().spectrum
    gradient = bs.Energy(formation, energy).gradient
    nudges = 1e-6 * np.eye(21).reshape(21, 7, 3)
    hessian = [(gradient(formation.points + n) - gradient(formation.points - n)) for n in nudges]
    eigenvalues = np.linalg.eigvalsh(np.reshape(hessian, (21, 21)) / 2e-6)
    assert spectrum.softest == pytest.approx(eigenvalues[eigenvalues > 1e-6].min(), rel=1e-4)
    assert spectrum.stiffest == pytest.approx(eigenvalues.max(), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("leaders", [[], [0], [0, 9], [0, 9, 100]])
@pytest.mark.parametrize("energy", ["translation", "rotation", "similarity"])
def test_a_large_solid_gets_the_same_spectrum_without_factors(energy, leaders, monkeypatch):
    keys = {"formation.count": 150, "formation.leaders": leaders}
    setup = setup_of("cube-64", keys | {"controller.name": f"element-{energy}"})
    factored = setup.law().spectrum
    monkeypatch.setattr(spectra, "_ALWAYS_FACTORED", 0)
    monkeypatch.setattr(spectra, "_WIDEST_FACTORED", 0)
    with monkeypatch.context() as patch:
        patch.delattr(spectra, "factorise")
        assert setup.law().spectrum.softest == pytest.approx(factored.softest, rel=1e-6)
    monkeypatch.setattr(spectra, "_MAX_PRODUCTS", 3)
    assert setup.law().spectrum == factored


@pytest.mark.slow
@pytest.mark.parametrize("interface", ["force", "velocity"])
def test_gains_that_ignore_a_delay_are_warned_of_and_fail(interface):
    keys = {"robots.interface": interface}
    prompt = bs.simulate("heart-3d", keys | {"duration": 0.1}).summary["gains"]
    delayed = keys | {"sensing.delay": 0.5}
    with warnings.catch_warnings():
        warnings.simplefilter("error", ScenarioWarning)
        assert bs.simulate("heart-3d", delayed).summary["success"]
        bs.simulate("heart-3d", keys | {"controller": prompt, "duration": 0.1})
    with pytest.warns(ScenarioWarning, match="look unstable"):
        assert not bs.simulate("heart-3d", delayed | {"controller": prompt}).summary["success"]


def test_a_given_gain_is_kept():
    gains = bs.simulate("heart-2d", {"controller.stiffness": 0.2, "duration": 0.1}).summary["gains"]
    assert gains["stiffness"] == 0.2
    assert gains["damping"] > 0
