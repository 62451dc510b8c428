from dataclasses import replace
from io import BytesIO

import matplotlib
import numpy as np
import pytest
from matplotlib.text import Text
from PIL import Image
from viz_records import HEART, awkward_records, make_record

import bulletswarm as bs
from bulletswarm.viz import style
from bulletswarm.viz.plots.gathering import facts_of
from bulletswarm.viz.plots.overview import (
    blank_overview,
    curves_layer,
    draw_curves,
    draw_places,
    overview_png,
    places_layer,
)

AWKWARD = awkward_records()


def drawn(record):
    with style.styled_figure(12, 7.6) as figure:
        draw_places(figure, facts := facts_of(record))
        draw_curves(figure, facts)
    return figure


def test_the_panels_show_the_record():
    record = make_record(limits={"error": 0.02})
    record = replace(
        record,
        contacts=np.array([[1.25, 0, 1, 0, 0, 1]]),
        summary={**record.summary, "success": False, "collisions": 1},
    )
    figure = drawn(record)
    energy, error, separation = figure.axes[-3:]
    assert energy.get_yscale() == "log"
    assert energy.lines[0].get_ydata() == pytest.approx(record.energy)
    assert error.lines[0].get_ydata() == pytest.approx(record.error)
    assert error.lines[1].get_ydata() == [0.02, 0.02]
    assert separation.lines[0].get_ydata() == pytest.approx(record.separation)
    assert separation.lines[1].get_xdata() == [1.25]
    assert separation.patches[0].get_height() == pytest.approx(0.14)
    heading = " ".join(text.get_text() for text in figure.texts)
    for fact in ("made-up", "element-rotation", "7 × quadrotor", "Failed", "1 collision"):
        assert fact in heading


def test_views_are_flat_only_where_the_swarm_is():
    upright = make_record(HEART[:6, [0, 2, 1]] + np.array([0, 0, 2]), duration=10)
    kinds = [
        [axes.name for axes in drawn(record).axes[:2]]
        for record in (make_record(), make_record(HEART[:6, :2], robot="omni"), upright)
    ]
    assert kinds == [["3d", "3d"], ["rectilinear"] * 2, ["3d", "rectilinear"]]


def test_the_final_mesh_is_the_shape_and_not_the_pads():
    run = bs.simulate("lab-heart")
    mesh = facts_of(run).mesh
    assert run.positions[-1, :, 2].max() < 0.05 < mesh.positions[:, 2].min()
    landing = run.summary["phases"][-1]["start"]
    np.testing.assert_array_equal(mesh.positions, run.positions[run.time <= landing][-1])


def test_a_turned_wall_is_drawn_turned():
    wall = {"position": (1, 0, 0.5), "size": (2, 1e-3, 1), "turn": 30}
    record = make_record(HEART[:6, :2], robot="omni", environment={"obstacles": [wall]})
    rim = drawn(record).axes[0].collections[0].get_paths()[0].vertices
    assert rim[rim[:, 0].argmax()] == pytest.approx([1 + 0.75**0.5, 0.5], abs=1e-3)


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_records_are_plotted_without_a_warning(name, recwarn, caplog):
    with Image.open(BytesIO(overview_png(facts_of(AWKWARD[name])))) as image:
        assert np.asarray(image.convert("L")).std() > 5
    assert not recwarn.list
    assert not caplog.records


def test_names_are_never_read_as_formulas():
    texts = drawn(AWKWARD["odd text"]).findobj(Text)
    with_dollars = [text for text in texts if "$" in text.get_text()]
    assert len(with_dollars) >= 2
    assert not any(text.get_parse_math() for text in with_dollars)


def test_the_callers_settings_neither_matter_nor_change():
    plain = overview_png(facts := facts_of(make_record()))
    with matplotlib.rc_context({"text.usetex": True, "figure.facecolor": "black"}):
        before = matplotlib.rcParams.copy()
        assert overview_png(facts) == plain
        assert dict.items(matplotlib.rcParams) == dict.items(before)


@pytest.mark.parametrize("shape", [HEART, HEART[:6, :2]])
def test_layers_on_axes_made_ahead_give_the_picture_drawn_whole(shape):
    record = make_record(shape, robot="quadrotor" if shape.shape[1] == 3 else "omni")
    layers = [layer(facts_of(record), blank_overview()) for layer in (places_layer, curves_layer)]
    with style.styled():
        whole = style.pixels_of(drawn(record))
    assert style.layered_png(layers) == style.layered_png([whole])
