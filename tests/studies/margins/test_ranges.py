"""The ranges of a margin study: those that it takes by default, and those that it refuses."""

import pytest
from sim_helpers import setup_of

from bulletswarm.cli.main import main
from bulletswarm.scenario.loading.units import unit_of
from bulletswarm.studies.margins.request import make_request
from bulletswarm.studies.margins.usual_ranges import usual_factors

LINKS = {"sensing.delay", "sensing.noise", "sensing.dropout"}
AIR = {"environment.wind", "environment.gust"}
BODY = {f"robots.{name}" for name in ("mass_error", "mass_spread", "thrust_spread", "lag_spread")}


def request_for(scenario, ranges=None, settings=None):
    return make_request(scenario, ranges or {}, None, settings or {}, 100, "")


def usual(scenario, uses_radio=False, **settings):
    request = request_for(scenario, settings=settings)
    factors, left_out = usual_factors(request.scenario, request.setup, uses_radio, settings)
    assert len(factors) + len(left_out) == 10
    return {factor.key: factor for factor in factors}


def test_only_factors_that_can_act_are_varied():
    assert usual("lab-heart").keys() == LINKS | AIR | BODY
    assert usual("heart-2d", uses_radio=True).keys() == LINKS | BODY | {"radio.dropout"}
    assert usual("triangle.toml").keys() == LINKS
    assert usual({"formation": {"points": [[0, 0, 1]]}}).keys() == AIR | BODY
    drawn = {"randomise": {"environment.gust": [0, 1]}}
    assert usual(drawn, **{"environment.wind": [1, 0]}).keys() == LINKS | BODY


def test_a_scenario_with_no_law_keeps_the_one_that_it_gets():
    slow = {"sensing.delay": 10.0}
    usual = setup_of("lab-heart").scenario.controller
    assert setup_of("lab-heart", slow).scenario.controller.name != usual.name
    assert setup_of(request_for("lab-heart").scenario, slow).scenario.controller == usual


def test_a_usual_range_reaches_past_the_scenario_and_follows_its_wind():
    factors = usual({"sensing": {"delay": 0.4}, "environment": {"wind": [0, -5, 0]}})
    assert factors["sensing.delay"].high == 0.8
    assert factors["environment.wind"].high == [0, -8, 0]


def test_the_noise_of_bearings_is_in_degrees():
    scenario = {"sensing": {"measure": "bearing"}}
    assert usual(scenario)["sensing.noise"].high == 10
    assert (
        unit_of("sensing.noise", request_for(scenario).setup.scenario.sensing.quantity) == "degrees"
    )


@pytest.mark.parametrize(
    ("key", "ends", "middle"),
    [
        ("environment.wind", (1, 3), [2.0, 0.0, 0.0]),
        ("environment.wind", ([0, 0], [2, -4]), [1.0, -2.0, 0.0]),
        ("limits.collisions", (0, 4), 2),
        ("sensing.delay", (0, 1), 0.5),
        ("mission.2.duration", (5, 6), 5.5),
        ("controller.options.gain", (-1, 2), 0.5),
    ],
)
def test_a_range_takes_the_type_of_its_key(key, ends, middle):
    [factor] = request_for("lab-heart", {key: ends}).factors
    assert repr(factor.at(0.5)) == repr(middle)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--vary sensing.delay=0.5:0", "from 0.5 to 0.0, is reversed. Give the easy end first"),
        ("--vary sensing.delay=1:1", "is empty"),
        ("--vary environment.wind=[3,0]:[1,1]", "is reversed"),
        ("--vary sensing.dealy=0:1", "unknown key 'sensing.dealy'. Did you mean 'delay'?"),
        ("--vary sensing.raw=0:1", "sensing.raw is not a number"),
        ("--vary robots.battery=0:1", "robots.battery is not a number"),
        ("--vary sensing.dropout=0:2", "less than or equal to 1"),
        ("--vary limits.collisions=0:1.5", "valid integer"),
        ("--vary formation.scale=0.01:1", "Cannot vary formation.scale to 0.01"),
        ("--vary sensing.delay=0:inf", "two finite numbers"),
        ("--vary sensing.delay=0:0.1:0.5", "two finite numbers"),
        ("--vary sensing.delay=0.5", "give KEY=LOW:HIGH"),
        ("--vary sensing.delay=0:1 --vary sensing.delay=0:2", "given twice"),
        ("--vary sensing.delay=0:1 --set sensing.delay=0.1", "also fixed by --set"),
        ("--vary start.turn=0:9 --set randomise.start.turn=[0,5]", "also drawn by"),
        ("--vary seed=0:9", "seed cannot be varied"),
        ("--budget 0", "--budget is 0"),
        ("--jobs 0", "--jobs is 0"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(arguments, message, here, capsys):
    assert main(["margins", "heart-3d", *arguments.split(), "--out", "out"]) == 2
    assert message in capsys.readouterr().err
    assert not (here / "out").exists()
