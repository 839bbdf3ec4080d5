"""These constants steer the choice of the grids of plane waves."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class GridPolicy:
    """How a grid's error is estimated and the next grid chosen. A value is a judgement unless it was measured."""

    # The error of the search's grid, over the model's energy and by dimension. A grid pins vortices and solitons by
    # about its error, which makes false minima that are slow to leave. In 3D those are rare, and points cost the most.
    search_error: dict[int, float] = field(default_factory=lambda: {1: 1e-6, 2: 1e-5, 3: 2e-4})
    # The next grid that is tried for the search is chosen for this share of that error, so that it rarely falls short.
    search_target: float = 0.8
    # The pilot start takes so many steps on each of those grids: enough to form edges and cores, but not to converge.
    pilot_steps: int = 15
    # That many free steps would lose a soliton. So for a stationary target the pilot descends with locked phases, and
    # then takes only so many free steps, which smooth the kinks at its nodes.
    smoothing_steps: int = 3
    # In a sweep, the first grid that is tried has this share of the neighbour's points, so that grids can also shrink.
    # That spares the pilot some rounds: the benchmark's sweep takes 3 % less time, though with more operator products.
    neighbour_share: float = 0.9

    # The accuracy is shared between the grid, the interpolation into elements, and the walls.
    grid_share: float = 0.7
    interpolation_share: float = 0.2
    wall_share: float = 0.3
    # The next grid is chosen for this share of the accuracy, since a miss costs a whole round.
    target_share: float = 0.5
    # If the elements do not bear a grid's estimate out, the next refinement asks for an error this many times smaller.
    tightening: float = 4.0
    # Elements that find this many times the accuracy more than the grids do have seen what no finer grid soon would.
    unexplained: float = 30.0
    # Rivals are confirmed on a middle grid, whose error is this many times below the search's. Without it, three
    # Raman traps in 3D took up to 1.04 times the work, and two rotating gases 1.4 and over 4 times.
    middle_gain: float = 30.0
    # Stripes settle on a grid that is fine only along them, if the next grid has this many times its points.
    # Without that, supersolid_3d takes 1.65 times the work. Five smaller traps gained nothing on average.
    settling_ratio: float = 2.0
    # A Hessian mode runs against the state if their masses of forward momentum differ by this much. The grid
    # then gets the harmonic of stripes, without which the lowest five eigenvalues were off by 0.02 in four 3D traps.
    opposed_mass: float = 0.01
    # An error that falls no faster than h to this power, in so many rounds, is that of a jump or a kink.
    # A smooth state can have one slow round by chance.
    slowest_rate: float = 3.0
    slow_rounds: int = 2
    # A fixed grid gets a warning if its error is above this share of the model's energy.
    warning_error: float = 1e-5

    # The wider grids that estimate an error have this many times the points. Twice as many hold all that a product
    # of two waves has, and a state that is close to resolved needs fewer.
    coarse_widening: float = 2.0
    fine_widening: float = 1.5
    # On them, at most so many steps find the gain of the missing waves. They end with one that adds less than a share.
    gain_steps: int = 8
    settled_share: float = 0.15
    # The true gain is taken to be at most this many times that of those few steps.
    gain_safety: float = 2.0
    # A step's curvature counts as at least this share of what the preconditioner expects, which keeps its gain finite.
    least_curvature: float = 1e-3
    # An axis that has to grow does so by at least this factor, since less is not worth a round.
    least_factor: float = 1.1


GRIDS = GridPolicy()
