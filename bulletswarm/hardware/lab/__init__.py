"""The control stack on drones that cflib reaches."""
