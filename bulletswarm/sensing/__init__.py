"""Own-state estimators, and what robots measure of each other."""
