"""The work of the commands: runs, checks, comparisons, replays and the paper's experiments."""
