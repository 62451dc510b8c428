"""What the compiled engine finds and changes in Bullet's memory."""

import sys
import threading
import weakref

import numpy as np
import pytest
from physics_worlds import fly, make_world, spaced

from bulletswarm.physics.backends import capi, layout, trimming
from bulletswarm.physics.backends.quiet import pybullet


def test_the_bodies_are_found_behind_a_buffer_of_the_size_that_macos_has():
    """The client is a mock-up of one on macOS, which points to a real server."""
    found = layout.find_layout()
    client = capi.CompiledClient.take()
    client.build(layout._test_scene(), 0.01)
    to_server = found.server[1] - found.stream_size + 2**20
    data = np.zeros((2**20 + layout.NEAR_STREAM) // 8, np.int64)
    data[to_server // 8] = layout.follow(client.address, found.server[:2])
    mock = np.array([0, data.ctypes.data])
    server, bodies, stream_size = layout._find_routes(mock.ctypes.data)
    first_body = layout.body_addresses(found, client, 1)[0]
    assert layout.follow(mock.ctypes.data, (*server, *bodies, 0)) == first_body
    assert stream_size == 2**20
    client.release()


@pytest.fixture
def users_client():
    """A client of the user's own, who has set Bullet's global threshold."""
    client = pybullet.connect(pybullet.DIRECT)
    pybullet.setPhysicsEngineParameter(contactBreakingThreshold=0.25, physicsClientId=client)
    yield client
    pybullet.setPhysicsEngineParameter(contactBreakingThreshold=0.02, physicsClientId=client)
    pybullet.disconnect(client)


@pytest.mark.slow
def test_a_users_threshold_holds_in_every_thread_throughout_a_reset(users_client):
    compiled = capi.CompiledClient.take()
    parameters = np.zeros(64)

    def threshold():
        status = compiled.ask(compiled.command("b3InitRequestPhysicsParamCommand"))
        address = capi.c_void_p(parameters.ctypes.data)
        capi.call("b3GetStatusPhysicsSimulationParameters", status, address)
        return parameters[10]

    starts = spaced("quadrotor", 30)
    world = make_world("quadrotor", starts)
    seen = set()
    resetting = threading.Thread(target=lambda: [world.reset(0, starts, 0) for _ in range(20)])
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        resetting.start()
        while resetting.is_alive():
            seen.add(threshold())
    finally:
        sys.setswitchinterval(interval)
        resetting.join()
    assert seen | {threshold()} == {0.25}
    compiled.release()


@pytest.mark.skipif(not trimming.is_tested_build(), reason="this build is never trimmed")
@pytest.mark.parametrize("case", ["tested build", "switched off", "other version", "other system"])
def test_only_a_tested_build_is_trimmed_and_only_if_allowed(case, monkeypatch):
    if case == "switched off":
        monkeypatch.setenv("BULLETSWARM_TRIM_MEMORY", "0")
    elif case == "other version":
        monkeypatch.setattr(trimming, "_TESTED_VERSIONS", ())
    elif case == "other system":
        monkeypatch.setattr(trimming.platform, "machine", lambda: "riscv64")
    spans = []
    monkeypatch.setattr(trimming, "is_tested_build", trimming.is_tested_build.__wrapped__)
    monkeypatch.setattr(trimming, "_give_back", lambda start, size: spans.append(size))
    monkeypatch.setattr(capi, "_UNTRIMMED", 0)
    monkeypatch.setattr(capi.CompiledClient, "_idle", [])
    world = make_world("quadrotor", spaced("quadrotor"))
    assert fly(world, (1, 0, 0), 0.2).velocities[-1, 0, 0] > 0
    world.close()
    assert (sum(spans) > 20 * 2**20) if case == "tested build" else not spans


@pytest.mark.skipif(not trimming.is_tested_build(), reason="this build is never trimmed")
def test_only_a_few_of_the_worlds_that_resets_rebuild_keep_their_pools(monkeypatch):
    monkeypatch.setattr(capi, "_UNTRIMMED", 0)
    monkeypatch.setattr(capi.CompiledClient, "_idle", [])
    monkeypatch.setattr(trimming, "_trimmed", weakref.WeakSet())
    monkeypatch.setattr(trimming, "_MOST_KEEPERS", 2)
    starts = spaced("omni", 2)
    world = make_world("omni", starts, worlds=4)
    for number in (3, 0, 2, 1):
        world.reset(number, starts, 0)
        assert sum(client.keeps_pools for client in trimming._trimmed) == 2
    positions = fly(world, (1, 0, 0), 0.2).positions.reshape(-1, 4, 2, 3)
    assert (positions == positions[:, :1]).all()
    world.close()
