"""These are the tuned constants of spectra and dispersions, each with its meaning and its reason.

Where a gain is quoted, work was counted as operator products times unknowns, for spectra of seeded random gases in 2D.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class ModePolicy:
    """The constants of the search for Bogoliubov modes on one space."""

    # The eigen-solver and the state's residual may take these shares of the accuracy, which leaves most to the space.
    eigensolver_share: float = 0.2
    state_share: float = 0.02
    # The state's residual norm is never looser than the first of these. Nor is it tighter than the second times the
    # root of the model's energy, where rounding could stall the descent. Bands always ask for that, since the longest
    # waves feel the state's error the most.
    loosest_state_residual: float = 1e-6
    tightest_state_residual: float = 1e-10
    newton_steps: int = 12  # Newton's method converges in a few steps from a stationary state, or not at all
    # If the overlap of two spaces' states is further from 1, the modes of one could lead past some of the other's.
    same_state: float = 1e-3
    # So many modes beyond the wanted ones are found on the first space, in case the order changes on a finer one. That
    # guards the result and costs little: without them, twelve spectra took 0.92 to 1.06 times the work.
    spare_modes: int = 2
    # At most so many more are found, where growing modes take the places of the real ones that are wanted.
    further_modes: int = 40
    # No mode may be overlooked below this share of the highest that was found, which is a spare one.
    overlooked_share: float = 0.99
    # A mode of one sector is followed as long as it may yet overtake a wanted mode of another. That is up to the first
    # multiple of the highest wanted frequency after a cheap space, and up to the second after any other. The cheap
    # grids of three Raman traps were off by 5e-4 at most.
    cheap_margin: float = 1.06
    fine_margin: float = 1.005
    # Two zero modes of unit mass with a smaller symplectic product are not each other's partners. The product vanishes
    # for unpaired modes, but for the error of the Hessian's eigenvectors.
    unpaired_product: float = 1e-3
    # A gap belongs to a soft mode if a finer space changes it by less than this share. That space would take most of
    # the lift of a zero mode away.
    lasting_gap: float = 0.1


@dataclass(frozen=True)
class ProbePolicy:
    """The constants of the search for the modes that a probe excites."""

    # The subspace first grows so many times by the response to the kicks; too few would rank the wrong modes highest.
    # Fewer do beside the modes of a coarser space: the full number took 1.16 to 1.29 times the work in three cases.
    krylov_steps: int = 12
    krylov_steps_with_guesses: int = 3
    # The search ends after so many Jacobi–Davidson corrections for each mode that was asked for.
    rounds: int = 14
    # A mode is given up after so many corrections in a row that do not halve its residual norm. So is all above it, and
    # all within this factor below it. A finer space seeks nothing beyond that factor above the modes of the last.
    stalled_rounds: int = 3
    line_width: float = 1.3
    # MINRES solves for a correction within so many steps, up to this share of the residual. A tighter solve is wasted
    # while the frequency is inexact.
    inner_steps: int = 60
    inner_tolerance: float = 0.05
    # A mode with a smaller share of a probe's whole strength is not sought, since a probe excites a great many weakly.
    least_strength: float = 0.02
    # To bound its memory, the subspace restarts at so many vectors, with the chosen modes and so many of the lowest.
    most_vectors: int = 40
    vectors_per_mode: int = 6
    lowest_kept: int = 10


@dataclass(frozen=True)
class InstabilityPolicy:
    """The constants of the search for the modes of a saddle that grow or have a negative energy."""

    # After so many corrections of each mode, one that has not converged is left out, and the result has a warning.
    rounds: int = 40
    # The limit on MINRES in a correction. Such a mode may lie deep among the phonons, where it is far from definite.
    inner_steps: int = 200
    # The subspace restarts at so many vectors and so many more for each mode, with so many Ritz pairs near each.
    most_vectors: int = 40
    vectors_per_mode: int = 20
    kept_per_mode: int = 3


@dataclass(frozen=True)
class RefinementPolicy:
    """The constants that choose the spaces of a spectrum or a dispersion."""

    # These accuracies of a frequency are relative to the model's energy.
    finest_accuracy: float = 2e-8  # the state's own residual allows no better
    fixed_accuracy: float = 1e-8  # on a prescribed space, so that the eigen-solver's error is small beside the space's
    rough_accuracy: float = 1e-5  # on elements that only give the starting vectors
    # A space with fewer real unknowns for each mode does not resolve the modes, and is no use even as a start.
    unknowns_per_mode: int = 40
    # A cheap first space gives the starting vectors, if it has at most this share of the next one's unknowns. Without
    # it, four spectra on plane waves took 1.11 to 1.35 times the work, and seven on elements 1.06 to 2.65 times.
    cheap_share: float = 0.5
    # Frequencies that have not settled after so many grids, or bands after so many spaces, are reported as inaccurate.
    rounds: int = 6

    # These are for modes on plane waves.
    cheap_points: float = 0.5  # the cheap grid's share of the points along each axis
    tail: float = 0.85  # the energy beyond this share of the largest wave number stands for a grid's error
    negligible_tail: float = 0.02  # an axis whose tail has a smaller share of the accuracy gets no more points
    # The finer grid keeps a share of the change between two grids as its error: the ratio of their tails times a margin
    # of safety, but no less than a floor, since the tails do not show every error.
    tail_safety: float = 2.0
    least_share: float = 0.05

    # These are for modes on elements.
    quadrature_sensitivity: float = 4.0  # a frequency feels an error of the potential's integrals so much more than E
    # Two more degrees divide a smooth mode's error by about this, so an error that near to the target gets one solve of
    # higher degree, where smaller cells would take two. Without that, three spectra took 1.31 to 2.75 times the work.
    degree_gain: float = 100.0
    # A prescribed space is checked against a higher degree while that is cheap, up to so many unknowns. A larger one is
    # checked against a lower degree, if its own is so high that the lower one still tells something.
    small_unknowns: int = 50_000
    high_degree: int = 5
    # Cells grow by this factor where the degree is not raised, and the points of bands by the second. Two spaces that
    # differ much less would agree although both are wrong.
    more_cells: float = 1.5
    more_points: float = 1.25


@dataclass(frozen=True)
class LongWavePolicy:
    """The constants of the extrapolation of bands to the centre of a zone."""

    # The first spacing of the samples, over the smaller of half the zone and the root of the model's energy. A much
    # larger one sees the bands bend, and a much smaller one loses the gapless bands in rounding.
    first_step: float = 3e-3
    # The spacing is halved, for so many tries at most, until the errors of gaps and speeds are below these in the
    # model's units. Near a transition or a narrow gap the bands bend early, and need that.
    tries: int = 7
    gap_tolerance: float = 1e-8
    speed_tolerance: float = 1e-5
    # A band is gapless if it extrapolates to less than this share of its first sample. A gapped one gives about 1.
    gapless_share: float = 0.25


MODE_SEARCH, PROBE_SEARCH, REFINEMENT, LONG_WAVES = ModePolicy(), ProbePolicy(), RefinementPolicy(), LongWavePolicy()
INSTABILITIES = InstabilityPolicy()
