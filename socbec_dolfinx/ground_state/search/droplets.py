"""These patterns are rows and arrays of droplets.

Each number of droplets is a minimum or a saddle of its own, so the search starts from several spacings.
"""

import math
from functools import partial

import numpy as np

from socbec_dolfinx.bases.roton import SPACINGS, DropletPlane
from socbec_dolfinx.ground_state.search.patterns import Pattern

CONTRAST = 0.8  # of the amplitude: deep enough to keep the number of droplets, and with no zero to pin a vortex
# A cloud holds a single row unless it is so many spacings wide, before the dipoles narrow it. A row that is just about
# to buckle into a zigzag is left by the verification.
ROOM_FOR_ARRAYS = 2.75
RANDOM_WAVES = 6  # in a random pattern: enough for any lattice in a plane
# The three shortest waves of a triangular lattice whose rows run along the first direction, for a spacing of 2π.
TRIANGULAR_WAVES = np.array([[0, 2], [math.sqrt(3), -1], [-math.sqrt(3), -1]]) / math.sqrt(3)
# Where the centre of the trap lies in that lattice, along and across its rows, in spacings.
ARRAY_CENTRES = {"a droplet": (0, 0), "a bond": (0.5, 0), "a triangle": (0.5, 0.5 / math.sqrt(3))}


def _modulated(spinor: Pattern, waves: np.ndarray, amplitudes: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Return a pattern times |1 + Re Σ amplitude × exp(i wave·x)|."""
    return spinor(x) * abs(1 + (np.exp(1j * x @ waves.T) @ amplitudes).real)[:, None]


def droplet_patterns(plane: DropletPlane, spinor: Pattern) -> dict[str, Pattern]:
    """Return the rows of droplets by name, and the arrays if the cloud is wide enough, on top of a `spinor` pattern."""
    patterns: dict[str, Pattern] = {}
    width_across_the_rows = plane.widths[1] / plane.length  # in oscillator lengths
    for spacing in sorted(SPACINGS, reverse=True):  # the last pattern chooses the search's grid, so it is the finest
        vectors, apart = plane.wave_number(spacing) * plane.directions, f"{spacing:g} oscillator lengths apart"
        for centre, sign in (("a droplet", 1), ("a gap", -1)):
            row = partial(_modulated, spinor, vectors[:1], np.array([sign * CONTRAST]))
            patterns[f"a row of droplets {apart}, centred on {centre}"] = row
        if width_across_the_rows < ROOM_FOR_ARRAYS * spacing:
            continue
        for centre, offset in ARRAY_CENTRES.items():
            # Three such cosines add up to −3/2 at the least, so the array gets the same dips as a row.
            amplitudes = 2 / 3 * CONTRAST * np.exp(2j * math.pi * TRIANGULAR_WAVES @ offset)
            array = partial(_modulated, spinor, TRIANGULAR_WAVES @ vectors, amplitudes)
            patterns[f"an array of droplets {apart}, centred on {centre}"] = array
    return patterns


def random_droplets(plane: DropletPlane, spinor: Pattern, rng: np.random.Generator) -> Pattern:
    """Return random waves of density in the plane, on top of a `spinor` pattern."""
    angles = rng.uniform(0, math.pi, RANDOM_WAVES)
    wave_numbers = plane.wave_number(1) / rng.uniform(min(SPACINGS), max(SPACINGS), RANDOM_WAVES)
    waves = (wave_numbers * np.array([np.cos(angles), np.sin(angles)])).T @ plane.directions
    amplitudes = CONTRAST / math.sqrt(RANDOM_WAVES) * np.exp(2j * math.pi * rng.random(RANDOM_WAVES))
    return partial(_modulated, spinor, waves, amplitudes)
