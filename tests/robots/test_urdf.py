"""URDFs as other projects write them: what they say is used, or is named in a warning."""

from random import Random

import numpy as np
import pytest
import trimesh
from formats_samples import save

import bulletswarm as bs
from bulletswarm.errors import InputError, ScenarioWarning
from bulletswarm.resources import URDF_DIR
from bulletswarm.robots.model import load_robot
from bulletswarm.robots.settings import Robots
from bulletswarm.robots.urdf import read_body

pytestmark = pytest.mark.filterwarnings("error::bulletswarm.errors.ScenarioWarning")

CYLINDER = '<cylinder radius="0.2" length="0.08"/>'
BODY = f"""<robot name="mine">
  <link name="body">
    <inertial><mass value="1.0"/><inertia ixx="0.008" iyy="0.008" izz="0.015"/></inertial>
    <collision><geometry>{CYLINDER}</geometry></collision>
  </link>
</robot>"""
HINGE = """<joint name="hook" type="continuous">
  <parent link="body"/><child link="load"/><axis xyz="0 1 0"/>
</joint><link name="load"/>"""
PROPERTIES = '<properties arm="0.15" kf="1e-8" km="2e-10" thrust2weight="0.4" prop_radius="0.04"/>'


def load(path, text, **keys):
    return load_robot(Robots(model=str(save(path, text)), **keys))


def test_the_shipped_bodies_leave_nothing_out():
    for path in URDF_DIR.glob("*.urdf"):
        assert read_body(path.read_text(), path.name).left_out == ()


def test_a_namespace_changes_nothing(tmp_path):
    robot = load(tmp_path / "a.urdf", BODY.replace("<robot", '<robot xmlns="urn:drake"'))
    assert (robot.mass, robot.radius, robot.half_height) == (1.0, 0.2, 0.04)


@pytest.mark.parametrize(
    ("before", "added", "warning"),
    [
        ("</robot>", HINGE, "welded: 'hook'"),
        ("</robot>", "<force_element><propellor/></force_element><gazebo/>", "t>, <gazebo>"),
        ("</link>", '<contact><lateral_friction value="1"/></contact>', "<contact>"),
        ("</link>", '<inertial><mass value="3"/></inertial>', "further <inertial>"),
        ("</link>", '<visual><geometry><mesh filename="a.dae"/></geometry></visual>', "'a.dae'"),
        ("</collision>", '<origin xzy="0 0 1"/>', "xzy of <origin>"),
        ("</geometry>", '<sphere radius="1"/>', "further <sphere>"),
        ("<link", '<link name="body"/>', "only the last is read: 'body'"),
        ("izz", 'ixy="0.0008" ', "products of inertia, up to 10%"),
    ],
)
def test_what_is_left_out_is_named(tmp_path, before, added, warning):
    with pytest.warns(ScenarioWarning, match=f"a.urdf: .*{warning}"):
        robot = load(tmp_path / "a.urdf", BODY.replace(before, added + before))
    assert (robot.mass, robot.radius) == (1.0, 0.2)


def test_properties_are_named_with_the_keys_that_fly_them(tmp_path):
    text = BODY.replace("<link", PROPERTIES + "<link")
    keys = "max_thrust = 0.981, arm = 0.15, rotor_radius = 0.04, yaw_torque = 0.02"
    with pytest.warns(ScenarioWarning, match=f"<properties> .*thrust2weight.*{keys}"):
        load(tmp_path / "a.urdf", text)
    weak = pytest.raises(InputError, match="too little thrust")
    with pytest.warns(ScenarioWarning, match="robots.actuators arm"), weak:
        load(tmp_path / "a.urdf", text, actuators={"max_thrust": 0.981})


@pytest.mark.parametrize("name", ["../meshes/a.stl", "package://drone/meshes/a.stl", "file://{}"])
def test_a_mesh_is_found_scaled_and_placed(tmp_path, name):
    (tmp_path / "meshes").mkdir()
    (tmp_path / "urdf").mkdir()
    trimesh.creation.box((400, 100, 300)).export(path := tmp_path / "meshes" / "a.stl")
    mesh = f'<mesh filename="{name.format(path)}" scale="0.001 0.001 0.001"/>'
    origin = f'<origin xyz="0 0 0.02" rpy="{np.pi / 2} 0 0"/>'
    text = BODY.replace(CYLINDER, mesh).replace("<geometry>", origin + "<geometry>")
    with pytest.warns(ScenarioWarning, match="a box of 0.4 × 0.3 × 0.1 m"):
        (box,) = load(tmp_path / "urdf" / "a.urdf", text).body.collisions
    np.testing.assert_allclose([box.size, box.position], [(0.4, 0.3, 0.1), (0, 0, 0.02)], atol=1e-6)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("gone.obj", "is not there"), ("a.dae", "export it as OBJ"), ("a.obj", "in millimetres")],
)
def test_a_mesh_that_cannot_be_used_is_explained(tmp_path, name, cause):
    trimesh.creation.box((400, 300, 100)).export(tmp_path / "a.obj")
    with pytest.raises(InputError, match=f"a.urdf: the mesh '{name}' .*{cause}"):
        load(tmp_path / "a.urdf", BODY.replace(CYLINDER, f'<mesh filename="{name}"/>'))


def test_a_round_mesh_flies_as_a_cylinder_and_its_record_needs_no_mesh(tmp_path):
    trimesh.creation.cylinder(0.2, 0.08).export(tmp_path / "a.obj")
    path = save(tmp_path / "a.urdf", BODY.replace(CYLINDER, '<mesh filename="a.obj"/>'))
    keys = {"robots.model": path, "formation.scale": 2.5, "duration": 0.2}
    with pytest.warns(ScenarioWarning, match="a cylinder 0.4 m across and 0.08 m high"):
        run = bs.simulate("heart-3d", keys)
    (tmp_path / "a.obj").unlink()
    np.testing.assert_array_equal(bs.simulate(run.save(tmp_path / "run")).positions, run.positions)


@pytest.mark.parametrize("seed", range(10))
def test_any_tree_of_links_has_the_mass_and_the_inertia_of_its_parts(seed):
    random = Random(seed)
    parts = [BODY.removeprefix('<robot name="mine">').removesuffix("</robot>")]
    names, masses, heights = ["body"], [1.0], [0.0]
    for number in range(random.randint(1, 6)):
        parent, mass, rise = random.randrange(len(names)), random.random(), random.uniform(-1, 1)
        parts += [
            f'<link name="{number}"><inertial><mass value="{mass}"/><inertia/></inertial></link>',
            f'<joint type="fixed"><parent link="{names[parent]}"/><child link="{number}"/>'
            f'<origin xyz="0 0 {rise}" rpy="0 0 {random.uniform(-3, 3)}"/></joint>',
        ]
        names.append(number)
        masses.append(mass)
        heights.append(heights[parent] + rise)
    random.shuffle(parts)
    body = read_body(f"<robot>{''.join(parts)}</robot>", "a.urdf")
    centre = np.average(heights, weights=masses)
    tumbling = 0.008 + np.dot(masses, (heights - centre) ** 2)
    np.testing.assert_allclose([body.mass, *body.inertia], [sum(masses), tumbling, tumbling, 0.015])
    np.testing.assert_allclose(body.collisions[0].position, [0, 0, -centre], atol=1e-12)
