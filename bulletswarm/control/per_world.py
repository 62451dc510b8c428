"""One law for a loop whose worlds each need their own, as they differ in shape or in design."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bulletswarm.control.gains import Gains
from bulletswarm.control.law import Law
from bulletswarm.core.arrays import Floats, Ints
from bulletswarm.sensing.readings import Links, Measurements, share_of


class PerWorldLaw(Law):
    """Calls a separate law for each world. Its links are all that any of them may measure."""

    def __init__(self, variants: Sequence[Law], worlds: int) -> None:
        """`variants` has a law of one world for each shape. `give` each world its law first."""
        first = variants[0]
        self.variants = variants
        self.context = replace(first.context, worlds=worlds)
        edges = np.unique(np.concatenate([law.links.edges for law in variants]), axis=0)
        self.links = Links(first.links.count, *np.ascontiguousarray(edges.T))
        self.group = first.group
        self.needs = first.needs
        self.reads_headings = first.reads_headings
        self.has_reference = first.has_reference
        self.preview = first.preview
        self.laws = [first] * worlds
        self.linked = np.ones(worlds * len(self.links), dtype=bool)  # what each law measures
        self._rows: list[Ints] = [self._rows_of(first)] * worlds
        self._gather_messages()

    def give(self, world: int, law: Law) -> None:
        """Fly this law in one world."""
        self.laws[world] = law
        self._rows[world] = self._rows_of(law)
        linked = self.linked[share_of(world, len(self.laws), len(self.linked))]
        linked[:] = False
        linked[self._rows[world]] = True

    def __call__(self, seen: Measurements) -> Floats:
        commands = [
            law(seen.in_world(world, law.links, world * len(self.links) + rows))
            for world, (law, rows) in enumerate(zip(self.laws, self._rows, strict=True))
        ]
        self._gather_messages()
        return np.concatenate(commands)

    def reset(self, world: int) -> None:
        self.laws[world].reset(0)

    def reshaping(self, times: Floats) -> Floats | None:
        each = [law.reshaping(times[k : k + 1]) for k, law in enumerate(self.laws)]
        if all(change is None for change in each):
            return None
        changes = np.zeros((len(each), *self.context.formation.points.shape))
        for row, change in zip(changes, each, strict=True):
            row[:] = 0.0 if change is None else change
        return changes

    def gains_of(self, world: int) -> Gains | None:
        return self.laws[world].gains_of(0)

    def _rows_of(self, law: Law) -> Ints:
        return self.links.index(law.links.observer, law.links.neighbour)

    def _gather_messages(self) -> None:
        """Join the worlds' messages. One that has no `outbox` yet is silent."""
        boxes = {k: law.outbox for k, law in enumerate(self.laws) if law.outbox is not None}
        sending = np.zeros((len(self.laws), self.links.count), dtype=bool)
        self.sending = sending.ravel()
        if boxes:
            outbox = np.zeros((len(self.laws), *next(iter(boxes.values())).shape))
            for world, box in boxes.items():
                senders = self.laws[world].sending
                outbox[world], sending[world] = box, True if senders is None else senders
            self.outbox = np.concatenate(outbox)
