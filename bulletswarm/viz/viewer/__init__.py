"""One HTML file that plays runs in 3D, in a browser and offline."""
