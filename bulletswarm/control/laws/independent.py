"""The baseline in which robots ignore each other."""

import numpy as np

from bulletswarm.control.gains import Gains, tracking_gains
from bulletswarm.control.law import Context, Law
from bulletswarm.control.settings import ControllerSettings
from bulletswarm.sensing.readings import Links


class Independent(Law):
    """Makes every robot a leader, which follows its own planned path by its own position."""

    needs = frozenset({"position"})
    guided = "all"
    on_any_graph = False
    gains: Gains

    def __init__(self, context: Context) -> None:
        self.context = context
        self.links = Links.from_pairs(context.formation.count, np.empty((0, 2), np.int64))
        self.gains = tracking_gains(context.plant, context.settings)
        context.designed[:] = [self.gains]
        self.warn_about_unread_keys()

    @classmethod
    def works_on(cls, measure: str, settings: ControllerSettings) -> bool:
        return True
