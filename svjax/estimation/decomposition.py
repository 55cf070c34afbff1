"""The two components of a log-variance, apart."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from svjax.estimation.tracks.base import KINDS, Track
from svjax.estimation.tracks.regressed import plain_of
from svjax.estimation.tracks.states import StateTrack
from svjax.exceptions import InputError, check_choice
from svjax.models.components import COMPONENTS


def component_table(tracks: Iterable[Track], kind: str, index: pd.Index) -> pd.DataFrame:
    """Each component's mean over the `tracks`, which are of equally likely parameters."""
    check_choice("kind", kind, KINDS)
    states = []
    for track in map(plain_of, tracks):
        if not (isinstance(track, StateTrack) and getattr(track.model, "components", 1) == 2):
            raise InputError(
                "Only SV(components=2) has components. For a pool, ask the one of its members "
                "that is such a model."
            )
        states.append(track.states(kind))
    return pd.DataFrame(np.mean(states, axis=0), index, list(COMPONENTS))
