"""A filter's output at the estimates, as NumPy arrays in the user's units."""
