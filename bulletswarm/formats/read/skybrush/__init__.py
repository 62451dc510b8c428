"""The formats of Skybrush's drone shows."""
