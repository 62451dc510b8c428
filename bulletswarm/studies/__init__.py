"""Pre-flight checks, comparisons and the paper's experiments."""
