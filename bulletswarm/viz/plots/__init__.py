"""Still pictures, made with Matplotlib."""
