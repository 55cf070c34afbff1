"""Compiling, the cache, devices, cores, progress and interrupts. Nothing here knows statistics."""
