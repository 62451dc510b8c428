"""Between the testbed and the lab: drones that cflib flies, and flights through cflib."""
