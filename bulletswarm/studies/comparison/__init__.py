"""Controllers × scenarios × swept keys × seeds, flown on the same starts and disturbances."""
