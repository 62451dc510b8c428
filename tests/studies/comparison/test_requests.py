"""Bad input."""

import json
from pathlib import Path
from random import Random

import pytest
from comparison_tools import compare

from bulletswarm.cli.compare import parse_sweeps


def test_sweeps_split_outside_brackets_and_quotes():
    texts = [
        "environment.wind=[0,0,0], [2,0,0]",
        "robots.model=mass,omni",
        'formation.text="A,B",7',
    ]
    assert parse_sweeps(texts) == {
        "environment.wind": [[0, 0, 0], [2, 0, 0]],
        "robots.model": ["mass", "omni"],
        "formation.text": ["A,B", "7"],
    }


def test_any_values_come_back_from_a_sweep():
    random = Random(0)

    def value(depth):
        text = "".join(random.choices("a ,[]{}='\"\\", k=random.randint(1, 6)))
        nested = [value(depth - 1) for _ in range(random.randint(0, 3) if depth else 0)]
        return random.choice([random.uniform(-9, 9), text, nested])

    for _ in range(100):
        values = [value(2), [value(2), True], False]
        text = random.choice([",", ", "]).join(map(json.dumps, values))
        assert parse_sweeps([f"controller.options.a={text}"]) == {"controller.options.a": values}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("heart-3e", "Did you mean 'heart-3d'"),
        ("heart-2d", "scenario heart-2d is given twice"),
        ("--controller zero", "controller zero is given twice"),
        pytest.param("--controller distanse", "Did you mean 'distance'", marks=pytest.mark.slow),
        pytest.param("--controller laws:WrongShape", "one row for each", marks=pytest.mark.slow),
        ("--controller missing.npz", "missing.npz"),
        ("--sweep sensing.noise", "give KEY=V1,V2"),
        ("--sweep sensing.noise=0,,1", "give KEY=V1,V2"),
        ("--sweep sensing.nois=0,1", "Did you mean 'noise'"),
        ("--sweep sensing.noise=0,-1", "sensing.noise is '-1'"),
        ("--sweep sensing.noise=0,nan", "not finite"),
        ("--sweep sensing.noise=0,0.0", "twice"),
        ("--sweep sensing.noise=0,1 --set sensing.noise=2", "both set and swept"),
        ("--sweep seed=1,2", "Use --seeds"),
        ("--sweep controller.name=zero,distance", "Give --controller"),
        ("--seeds 0", "at least 1"),
        ("--seeds 2000000", "past the limit"),
        ("--jobs 0", "at least 1"),
        ("--jobs 1 --scheduler tcp://127.0.0.1:0", "Keep one"),
    ],
)
def test_bad_input_gives_one_message_and_writes_nothing(words, message, capsys):
    assert compare("heart-2d", *words.split(), "--controller", "zero", "--out", "out") == 2
    printed = capsys.readouterr()
    assert message in printed.err
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert [path.name for path in Path().iterdir()] == ["laws.py"]
