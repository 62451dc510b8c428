"""Served drones and the real cflib in one process, on a simulated clock.

Time moves only while the test's own thread sleeps on the clock, and only once every other thread
waits. The threads wake each other through the lab, one at a time. So they take no time and cannot
race, and a flight is the same on any machine under any load.
"""

import heapq
import itertools
import math
import runpy
import signal
import sys
import threading
import time
from collections import deque
from concurrent.futures import Future
from contextlib import closing, contextmanager
from functools import partial
from queue import Empty, Queue

import cflib.crtp
import pytest
from cflib.crtp.crtpdriver import CRTPDriver
from cflib.crtp.crtpstack import CRTPPacket
from lab_processes import PATIENCE

from bulletswarm.formats.radios import radio_uri
from bulletswarm.hardware.clock import Clock
from bulletswarm.hardware.pads import on_pads
from bulletswarm.hardware.server import radio
from bulletswarm.hardware.server.setup import RATE, served_setup
from bulletswarm.hardware.server.swarm import ServedSwarm
from bulletswarm.jit.threads import POOL
from bulletswarm.scenario.loading.load import load_scenario

_real_sleep = time.sleep


def served_swarm(scenario, notify):
    return ServedSwarm(served_setup(on_pads(load_scenario(scenario), notify)), 20.0, notify)


def is_log(datagram):
    return datagram[0] & 0xF3 == 0x52


class Channel(radio.Channel):
    """A drone's channel, with faults that a test can set.

    `up` and `down` see each datagram as it is carried. They return it, another, or None to lose
    it. While the channel is `stalled`, nothing is carried.
    """

    def __init__(self, receive):
        def to_drone(datagram, client):
            datagram = self.up(datagram)
            return datagram and receive(datagram, client)

        def to_client(datagram, _):
            if datagram := self.down(datagram):
                self.inbox.put(CRTPPacket(datagram[0], bytearray(datagram[1:])))

        super().__init__(to_drone, to_client)
        self.up = self.down = bytes
        self.stalled = False
        self.inbox = Queue()  # of the client that has connected last

    @property
    def waiting(self):
        return super().waiting and not self.stalled


class SimulatedLab(Clock):
    """A clock that steps a served swarm as it passes, and carries the packets of its drones.

    The drones share `radios` radios, which have no limit until `poll_rate` is set.
    """

    def __init__(self, swarm, radios):
        self.swarm = swarm
        self.uris = [radio_uri(k % radios, 80, robot) for k, robot in enumerate(swarm.drones)]
        self.channels = [Channel(partial(swarm.receive, robot)) for robot in swarm.drones]
        self.radios = radio.shared_radios(self.channels, radios, loss=0.0, seed=0)
        self.poll_rate = math.inf
        self._now = swarm.time
        self._alarm = math.inf
        self._events = []  # a heap of times, serial numbers and actions
        self._serials = itertools.count()
        self._wakeups = deque()
        self._thread = threading.current_thread()
        self._bystanders = set(threading.enumerate())
        self._waits = {}  # by thread of the client, as `_wait_in` gives them

    def now(self):
        return self._now

    def after(self, seconds, action):
        """Call `action` at the first step of the swarm that is so much later."""
        heapq.heappush(self._events, (self._now + seconds, next(self._serials), action))

    def when_idle(self, wake):
        """Call `wake` in its turn, once every thread waits."""
        self._wakeups.append(wake)

    def after_arming(self, seconds, action):
        """Call `action` so long after the first drone has been sent a request to arm."""

        def watch(datagram):
            if datagram[0] & 0xF3 == 0x91 and datagram[1:] == b"\1\1":
                self.after(seconds, action)
            return carry(datagram)

        carry = self.channels[0].up
        self.channels[0].up = watch

    def sleep(self, seconds):
        if threading.current_thread() is not self._thread:
            woken = threading.Event()
            self.after(seconds, partial(self.when_idle, woken.set))
            woken.wait()
            return
        end = self._now + seconds
        self._exchange()
        while self.swarm.time + 1 / RATE <= end + 1e-9:
            self._step()
            if self._now >= self._alarm:
                self._alarm = math.inf
                signal.raise_signal(signal.SIGALRM)
        self._now = end

    def set_alarm(self, seconds):
        self._alarm = self._now + seconds if seconds else math.inf

    def run_script(self, path, *arguments):
        """Run a script on a thread of its own, and let time pass until it has ended.

        Meanwhile `time.sleep`, `time.time` and cflib's timed queue follow this clock.
        """
        outcome = Future()

        def run():
            try:
                outcome.set_result(runpy.run_path(str(path)))
            except BaseException as error:
                outcome.set_exception(error)

        deadline = self._now + PATIENCE
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(sys, "argv", [str(each) for each in (path, *arguments)])
            patch.setattr(time, "sleep", self.sleep)
            patch.setattr(time, "time", self.now)
            patch.setattr("cflib.positioning.motion_commander.Queue", partial(_LabQueue, self))
            threading.Thread(target=run, daemon=True).start()
            while not outcome.done():
                assert self._now < deadline, f"{path} never ends"
                self.sleep(0.1)
        outcome.result()

    def _step(self):
        began = self.swarm.time
        self.swarm.run([], until=lambda: self.swarm.time > began)
        self._now = self.swarm.time
        for each in self.radios:
            each.rate = self.poll_rate
            each.begin_step()
        for _, datagram, channel in self.swarm.logs():
            channel.log(datagram, channel)
        woke = False
        while self._events and self._events[0][0] <= self._now + 1e-9:
            heapq.heappop(self._events)[-1]()
            woke = True
        if self._carry() or woke:
            self._exchange()

    def _exchange(self):
        """Let the client's threads and the drones answer each other until all are waiting."""
        self._wait_for_threads()
        while self._wakeups or self._carry():
            while self._wakeups:
                self._wakeups.popleft()()
                self._wait_for_threads()

    def _carry(self):
        """Carry what the radios still can in this step. Returns whether there was anything."""
        return any([each.carry() for each in self.radios])

    def _wait_for_threads(self):
        """Return once each thread has been seen in the same wait twice, so that none is running."""
        deadline = time.monotonic() + PATIENCE
        while not self._all_still_wait():
            assert time.monotonic() < deadline, f"some thread never waits: {threading.enumerate()}"
            _real_sleep(1e-5)
            self._find_waits()

    def _all_still_wait(self):
        """Whether each thread is in the wait that it was last seen in, and none has started."""
        if not all(awaited in pending for awaited, pending in self._waits.values()):
            return False
        return self._waits.keys() == set(threading.enumerate()) - self._bystanders

    def _find_waits(self):
        """Look again at the threads whose wait has ended. One that is running is left out."""
        threads = set(threading.enumerate()) - self._bystanders
        frames = sys._current_frames()
        known = self._waits
        self._waits = {}
        for thread in threads:
            wait = known.get(thread)
            if wait is None or wait[0] not in wait[1]:
                wait = _wait_in(frames.get(thread.ident))
            if wait:
                self._waits[thread] = wait


def _wait_in(frame):
    """What a thread's innermost frame is blocked on, and a collection that holds it until it wakes.

    Queues, events and semaphores all block in `Condition.wait`, and a wake-up takes the lock off
    the condition's list before the thread runs again.
    """
    if frame is None or frame.f_code.co_filename != threading.__file__:
        return None
    name = frame.f_code.co_name
    if name == "wait" and (lock := frame.f_locals.get("waiter")):
        return lock, frame.f_locals["self"]._waiters
    if name in ("join", "_wait_for_tstate_lock"):
        return frame.f_locals["self"], _LivingThreads()
    return None


class _LivingThreads:
    def __contains__(self, thread):
        return thread in threading.enumerate()


def _driver_for(lab):
    class Driver(CRTPDriver):
        """cflib's end of a channel. It takes every URI, so that no other driver is tried."""

        def connect(self, uri, *_):
            self.needs_resending = False
            self._channel = lab.channels[lab.uris.index(uri)]
            self._channel.downlink.clear()
            self._inbox = self._channel.inbox = _LabQueue(lab)

        def send_packet(self, packet):
            self._channel.send(bytes([packet.header, *packet.data]), self._channel)

        def receive_packet(self, wait=0):
            return self._inbox.get()

        def close(self):
            self._inbox.put(None)

    return Driver


class _LabQueue(Queue):
    """A queue for one reader, whom the lab wakes, and whose timeout is by the lab's clock."""

    def __init__(self, lab):
        super().__init__()
        self._lab = lab

    def put(self, item, block=True, timeout=None):
        self._lab.when_idle(partial(super().put, item))

    def get(self, block=True, timeout=None):
        expired = object()
        if timeout is not None:
            self._lab.after(timeout, partial(self.put, expired))
        while type(item := super().get(block)) is object:  # earlier calls' timeouts come too
            if item is expired:
                raise Empty
        return item


class _LabLock(threading.Semaphore):
    """A lock that the lab releases. It is a semaphore so that `_wait_in` can see who waits."""

    def __init__(self, lab):
        super().__init__()
        self._lab = lab

    def release(self, n=1):
        self._lab.when_idle(super().release)


@contextmanager
def simulated_lab(scenario, radios=1):
    """Yield a lab that serves a scenario, and that is cflib's only link and the commands' clock."""
    with (
        closing(served_swarm(scenario, print)) as swarm,
        pytest.MonkeyPatch.context() as patch,
        POOL.alone(),  # or its workers would count as threads that never wait
    ):
        lab = SimulatedLab(swarm, radios)
        patch.setattr(cflib.crtp, "CLASSES", [_driver_for(lab)])
        patch.setattr("cflib.crazyflie.param.Lock", partial(_LabLock, lab))
        for module in ("cflib.crazyflie.param", "bulletswarm.hardware.lab.link"):
            patch.setattr(f"{module}.Queue", partial(_LabQueue, lab))
        patch.setattr("bulletswarm.hardware.clock.Clock", lambda: lab)  # for the commands
        yield lab
