"""Robot types: parameters, autopilots and actuators. Imports no simulator."""
