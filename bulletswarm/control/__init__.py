"""Control laws, gain design and the safety filter. Imports no simulator."""
