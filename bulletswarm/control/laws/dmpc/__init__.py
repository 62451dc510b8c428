"""Distributed model predictive control, after Luis, Vukosavljev and Schoellig."""
