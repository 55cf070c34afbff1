"""The types of numbers that run in JAX and in NumPy alike."""

from typing import TypeVar

import numpy as np
from jax import Array

AnyArray = Array | np.ndarray
Numbers = Array | np.ndarray | float
Arrays = TypeVar("Arrays", Array, np.ndarray)
"""Of a function that returns arrays of the library that it was given."""
