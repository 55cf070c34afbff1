"""Many estimates at once: Monte Carlo studies, and panels of real series."""
