"""These constants steer the way to a stationary state that need not be a minimum."""

from dataclasses import dataclass


@dataclass(frozen=True)
class StationaryPolicy:
    """How such a state is approached, recognised and confirmed. A value is a judgement unless it was measured.

    Residual norms are over the root of the model's energy. Distances are in L², at the phase that makes them least.
    """

    # A start with a smaller residual norm has its shape already, and goes straight to the J-method.
    shaped_residual: float = 3e-3
    # The descent with locked phases ends after `relaxing_steps`, or after `relaxing_patience` steps in a row that have
    # not lowered the least residual norm by the share `relaxing_progress`. It needs many, since the rim of a dense
    # cloud advances by only a few healing lengths in each.
    relaxing_steps: int = 300
    relaxing_patience: int = 12
    relaxing_progress: float = 0.02
    # The J-method is given up after so many steps in a row that have not lowered the least residual norm by this share.
    # It then creeps towards a minimum of that norm which is no stationary state.
    patience: int = 10
    progress: float = 0.1

    # Two spaces have the same state if it moves no further from one to the other. A soliton that one grid has pinned
    # moves by a few hundredths, and one that is lost by more than 1.
    same_state: float = 0.2
    # A state has left its start if their `likeness`, an overlap of phases and spins alone, is below this. A vortex or a
    # soliton that is lost leaves about 0, and one that moves by a tenth of the cloud's radius about 0.8.
    least_likeness: float = 0.6
    # A component is lost if it keeps less than this share of its mass, provided that it had at least as much.
    lost_share: float = 0.01

    # At most so many modes of a sector are computed. The eigen-solver's work grows with the square of their number.
    most_modes: int = 96
    # A gap has settled if it changes by less than this share of itself from one space to the next. The finer space has
    # a small part of that change as its error, so the sign is safe.
    settled_gap: float = 0.5
    # A space pins a soliton with a gap of about this times (kε)², where k is its largest wave number and ε the largest
    # error of the density, over its peak.
    pinning: float = 500.0
    # A J-method that stops below this residual norm may be held up by that pinning, and gets so many finer spaces.
    pinned_residual: float = 3e-3
    spaces_to_unpin: int = 3
    # So many finer spaces are tried. Each lowers the pinning by a digit or more, once it resolves the healing length.
    confirming_spaces: int = 12


STATIONARY_STATES = StationaryPolicy()
