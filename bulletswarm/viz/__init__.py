"""Plots, video and reports, all made from records."""
