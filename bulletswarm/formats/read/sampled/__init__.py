"""Sources that list no points: slots are spread over a surface, or along letters."""
