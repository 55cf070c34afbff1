"""Reading, checking and storing what users bring. Nothing here imports JAX."""
