"""What agents observe, what they are paid, and when an episode ends."""

from bulletswarm.catalogue import Catalogue

DEFAULT_TASK = "Formation-v0"
TASKS = Catalogue(  # of subclasses of `task.Task`; a name is also a Gymnasium id
    __name__,
    {
        DEFAULT_TASK: "formation:FormationTask",
    },
)
