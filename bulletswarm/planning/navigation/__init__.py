"""The planner of the `navigate` phase, which takes a swarm through clutter as a yielding body."""
