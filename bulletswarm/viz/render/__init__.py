"""Films and live frames, drawn with no display or GPU."""
