"""The loop, the metrics, the verdict and the run record."""
