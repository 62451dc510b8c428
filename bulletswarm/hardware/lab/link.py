"""One drone through cflib, on a thread of its own: a send to a drone that is lost can block."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from queue import SimpleQueue
from typing import Any

from bulletswarm.errors import InputError, import_extra

Order = Callable[[Any], None]  # sends something, given cflib's `Crazyflie`
POSITION = tuple(f"stateEstimate.{axis}" for axis in "xyz")
VELOCITY = tuple(f"stateEstimateZ.v{axis}" for axis in "xyz")  # mm/s
QUATERNION, GYRO = "stateEstimateZ.quat", tuple(f"gyro.{axis}" for axis in "xyz")
VARIANCE = tuple(f"kalman.var{axis}" for axis in "XYZ")
VOLTAGE, SUPERVISOR = "pm.vbat", "supervisor.info"
_STATE_PERIOD, _STATUS_PERIOD = 20, 100  # ms
_PING_PERIOD = 0.1  # s
_PATIENCE = 3.0  # s without a packet, while connecting or closing


class Link:
    def __init__(self, uri: str, parameters: dict[str, float], with_gyro: bool) -> None:
        """It connects at once, sets `parameters`, resets the estimator and begins to log."""
        self.uri, self._parameters = uri, parameters
        self._blocks = [
            (_STATE_PERIOD, (*POSITION, *VELOCITY, QUATERNION)),
            (_STATUS_PERIOD, (*VARIANCE, VOLTAGE, SUPERVISOR)),
            *[(_STATE_PERIOD, GYRO)] * with_gyro,
        ]
        self.values: dict[str, float] = {}  # the latest of each logged name
        self.error: str | None = None
        # By `time.monotonic`: the last packet, the last new state, and the last change in that
        self.heard = self.estimated = self.moved = time.monotonic()
        self._stamp, self._logs_since = -1, math.inf
        self._orders: SimpleQueue[Order | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._work, name=uri, daemon=True)
        self._thread.start()

    @property
    def ready(self) -> bool:
        return len(self.values) == sum(len(names) for _, names in self._blocks)

    @property
    def overdue(self) -> bool:
        """While it is not yet `ready`."""
        return time.monotonic() > min(self.heard, self._logs_since) + _PATIENCE

    def read(self, names: tuple[str, ...]) -> list[float]:
        values = self.values
        return [values.get(name, 0.0) for name in names]

    def send(self, order: Order | None) -> None:
        """It replaces any that is still waiting. None closes the link, after the last order."""
        self._orders.put(order)

    def join(self, deadline: float) -> None:
        self._thread.join(max(deadline - time.monotonic(), 0.0))

    def _work(self) -> None:
        from cflib.crazyflie import Crazyflie

        drone, connected, pinged = Crazyflie(), threading.Event(), -math.inf
        drone.packet_received.add_callback(lambda _: setattr(self, "heard", time.monotonic()))
        # cflib's own pings can deadlock with a failed send, and would keep the program alive.
        drone.link_statistics.start = lambda: None
        drone.fully_connected.add_callback(lambda _: connected.set())
        for event in (drone.connection_failed, drone.connection_lost):
            event.add_callback(lambda _, why: self._fail(why))
        try:
            drone.open_link(self.uri)
            while not connected.wait(0.05) and self._orders.empty():
                pass
            if connected.is_set():
                self._prepare(drone)
            for order in self._latest_orders():
                order(drone)
                if time.monotonic() > pinged + _PING_PERIOD:
                    pinged = time.monotonic()
                    drone.link_statistics.latency.ping()
        except Exception as error:
            self._fail(str(error))
        finally:
            drone.close_link()

    def _latest_orders(self) -> Iterator[Order]:
        while order := self._orders.get():
            while not self._orders.empty():
                if (later := self._orders.get()) is None:
                    yield order
                    return
                order = later
            yield order

    def _prepare(self, drone: Any) -> None:
        from cflib.crazyflie.log import LogConfig

        if drone.param.toc.get_element_by_complete_name("commander.enHighLevel"):
            drone.param.set_value("commander.enHighLevel", 1)
        for name, value in (self._parameters | {"kalman.resetEstimation": 1}).items():
            drone.param.set_value(name, value)
        time.sleep(0.1)
        drone.param.set_value("kalman.resetEstimation", 0)
        for number, (period, names) in enumerate(self._blocks):
            block = LogConfig(str(number), period)
            for name in names:
                block.add_variable(name)
            drone.log.add_config(block)
            block.data_received_cb.add_callback(self._take)
            block.start()
        self._logs_since = time.monotonic()

    def _take(self, stamp: int, values: dict[str, float], _: Any) -> None:
        if not all(map(math.isfinite, values.values())):
            return
        if QUATERNION in values and stamp != self._stamp:
            self._stamp, self.estimated = stamp, time.monotonic()
            if [values[name] for name in POSITION] != self.read(POSITION):
                self.moved = self.estimated
        self.values = self.values | values

    def _fail(self, why: str) -> None:
        """cflib adds a traceback."""
        self.error = self.error or " ".join(why.partition("\n\n")[0].split())


@contextmanager
def connected(
    uris: list[str], parameters: list[dict[str, float]], with_gyro: bool
) -> Iterator[list[Link]]:
    """Only these URIs are contacted; there is no scan."""
    drivers = import_extra("cflib.crtp", "hardware", "fly")
    logging.getLogger("cflib").addHandler(logging.NullHandler())  # its errors are told once, by us
    if not drivers.CLASSES:
        drivers.init_drivers()
    links = [Link(*each, with_gyro) for each in zip(uris, parameters, strict=True)]
    try:
        while waiting := [link for link in links if not link.ready]:
            for link in waiting:
                if link.error or link.overdue:
                    raise InputError(
                        f"Cannot connect to {link.uri}: {link.error or 'it does not answer'}. "
                        "Check the URI, and that the drone is on or `serve` is running."
                    )
            time.sleep(0.02)
        yield links
    finally:
        deadline = time.monotonic() + _PATIENCE
        for link in links:
            link.send(None)
        for link in links:
            link.join(deadline)
