"""These are the tuned constants that control an evolution.

Each pass has a tolerance, which is about the L² error that its steps may cost the state, and its grid too.
"""

import math
from dataclasses import dataclass, field


@dataclass(frozen=True)
class StepSizePolicy:
    """The steps are controlled by step doubling, as in Hairer, Nørsett and Wanner, Solving ODEs I, section II.4.

    Attributes:
        safety: A step is chosen this much shorter than the estimate allows, so that the next one is seldom rejected.
        least_factor, largest_factor: One estimate changes the step by no more, since it holds only near its own step.
        rejection: An interval is computed again if it wants a step below this share of its own. Its error is then
            up to four times what was allowed.
        cancellation: By the order of the method. The errors of explicit steps oscillate, and are taken to add up to
            this many times less than their sum. If that is too bold, the next pass shows it.
            Strang's steps are held tighter, since the next pass gains less on them.
        loose_aim, loose_cancellation: In a pass that aims no lower, Strang's steps have this cancellation instead.
        tail_share: Where stability limits those steps, they may also err by this share of the grid's unresolved norm.
            That error lies in the fastest waves and does not pile up: on orbit_2d it is 0.09 of their norm, and half
            the step changes no curve.
        stiff_power: Modes that are too fast for an implicit step err alike in each, and do not pile up. So such a step
            may cost the tolerance times this power of its share of the duration.
        solver_share: The share of its allowance that an implicit step may leave unsolved.
        rounding, single_rounding: No step is asked for a smaller L² error, in double and in single precision. They
            are about a hundred roundings and about twenty.
        resonant_growth: Waves that resonate with the steps may grow by e to this power in the whole run. They start
            far below the tolerance, and the estimate of their rate is an upper bound.
        noisy_growth: The same with noise, which gives those waves a start of their own.
        most_for_a_jump: Where a field jumps, the steps are shortened until no wave resonates, or until the whole run
            has so many. The waves that resonate with such short steps are so fast that a jump hardly feeds them.
        first_trials: So many shrinkings find the first step from a guess that is up to 1e14 times too long.
        most_stages: An interval has no more stages, which bounds the work that a rejection wastes. The checks at its
            end cost about twenty.
        shortening: By the order of the method, the next pass has at least this many times the steps. Its error is
            then less than half of this one's, and so below their difference.
        lengthening: A pass that changes to the higher order may take steps this many times as long. Its stages are
            then still more than twice as close.
        clear_steps: Steps are longer than the passage of a narrow packet only while the gas is so many such passages
            away from the sides. Otherwise the intervals would be too short to pay for their checks.
        hopeless_steps: A run that needs more steps would take days even on a line.
    """

    safety: float = 0.95
    least_factor: float = 0.2
    largest_factor: float = 2.5
    rejection: float = 0.7
    cancellation: dict[int, float] = field(default_factory=lambda: {2: 0.3, 4: 3.0})
    loose_aim: float = 3e-4
    loose_cancellation: float = 10.0
    tail_share: float = 0.2
    stiff_power: float = 0.5
    solver_share: float = 0.03
    rounding: float = 3e-14
    single_rounding: float = 1.2e-6
    resonant_growth: float = 6.0
    noisy_growth: float = 1.0
    most_for_a_jump: float = 1e4
    first_trials: int = 20
    most_stages: int = 400
    shortening: dict[int, float] = field(default_factory=lambda: {2: 1.44, 4: 1.3})
    lengthening: float = 2.5
    clear_steps: float = 10.0
    hopeless_steps: float = 1e9


@dataclass(frozen=True)
class AdaptationPolicy:
    """This says when a basis is refined, and when its box grows or gets walls.

    Attributes:
        fixed_step_share: Of the accuracy, the tolerance of a run with fixed steps, which no finer pass follows.
        side_share: Of the accuracy, what may always pass a side of the box unheeded. It counts in the error, and is
            no smaller since sines or a larger box cost much more.
        curve_side_share: Likewise of the root of the accuracy of the curves, if only those count. It moves the size
            of a cloud that fills a third of its box by less than half of that accuracy.
        first_widening, widening: The share of the box by which a side moves, the first time in a pass and from then
            on. A little is enough for a trapped gas, and one that expands would otherwise repeat too many intervals.
        noise: The ripples of a coarse grid reach the sides too. A norm there counts as gas only above this many times
            the unresolved part.
        fixed_step_phase: Waves that turn by more in one fixed step are noise, and not worth a finer grid.
        judged_growth, judged_nodes: By dimension, how far an axis must have grown in one interval, and how many nodes
            it must have, before the order of convergence is judged. Sooner, a smooth but narrow feature looks like a
            jump; later, too much work is lost on a real one.
        patience_with_sines: Where elements are likely to be faster than sines, this share of that wait is enough.
        low_order: An error that falls more slowly is that of a jump, for which far more points would still be too few.
        cheap_unknowns: Even at such an order, a basis may grow to this size, as a kink on a line may need it.
        asymmetry: A ground state of a symmetric model is even if it differs from its mirror image by no more. The
            solver leaves some 1e-5, and a state that breaks the symmetry does so by far more.
    """

    fixed_step_share: float = 0.15
    side_share: float = 0.4
    curve_side_share: float = 0.14
    first_widening: float = 0.08
    widening: float = 0.2
    noise: float = 4.0
    fixed_step_phase: float = 4 * math.pi
    judged_growth: dict[int, float] = field(default_factory=lambda: {1: 12, 2: 5, 3: 2.5})
    judged_nodes: dict[int, int] = field(default_factory=lambda: {1: 700, 2: 250, 3: 70})
    patience_with_sines: float = 0.125
    low_order: float = 3
    cheap_unknowns: float = 3e4
    asymmetry: float = 1e-3


@dataclass(frozen=True)
class PassPolicy:
    """This says how fine each pass is, and when no further one is worth its cost.

    Attributes:
        first_tolerance: That of a first pass. Its curves are then good to about the width of a line in a figure.
        first_share: If only the curves count, it is at least this share of their accuracy.
        small_work: A problem with fewer unknowns times stages takes about a second. It skips the loose passes.
        least_gain: The least refinement, in the grid and the steps alike, is taken to lower the error so many times.
        most_gain: One pass lowers the tolerance no further. A larger leap would often overshoot the accuracy.
        most_growth: By dimension, it refines no axis further. It then costs about ten times the one before.
        margin: A pass aims this many times below the accuracy, since a miss costs two more passes.
        side_error: If what has passed the sides takes a larger share of the accuracy, the next pass lets less pass.
        comparisons: By dimension, at how many times after the start two passes compare their states, which are kept.
        single_precision: A pass may be in single precision if it aims no lower.
        drift_per_stage: The L² error that single precision adds in a stage, where it piles up. It was 2e-8 on
            orbit_2d and 1e-7 on dipole_3d.
        drift_share: If only the curves count, that error may also reach this share of their accuracy.
        rough_growth: By dimension, the factor between the grids where a jump or a kink limits the order to one. It is
            as large as can be afforded, since the error is their difference over that factor less one.
        rough_safety, most_rough_factor: That error is taken this many times larger, since it also depends on where the
            kink falls between the points. The difference is multiplied by no more than the second number in all.
        lost: Two states that are further apart have lost each other, and their distance no longer measures anything.
        hopeless_digits: A flow is unstable if so many more digits would not keep two passes together to the end.
        tried_digits, costly_work: That is believed once the passes have spanned so many digits, or the last one took
            this work, which is about half a minute. Coarse grids may pin a soliton or a vortex, which looks the same.
        bearable_work, work_ratio: The passes go on in any case if, at their last rate of gain, they would reach the
            accuracy within this work, which is a few minutes. Each is taken to cost so many times the one before.
        patience: At a jump or a kink they also go on if no more than so many are needed.
        retries: A pass that blows up is repeated with half its steps so often at most.
        most_passes: Each pass costs over twice the one before, so that more could hardly end.
        finest_tolerance: Below it, rounding errors would dominate.
    """

    first_tolerance: float = 1e-2
    first_share: float = 0.5
    small_work: float = 1.5e8
    least_gain: float = 2.5
    most_gain: float = 30.0
    most_growth: dict[int, float] = field(default_factory=lambda: {1: 2.5, 2: 1.6, 3: 1.4})
    margin: float = 1.5
    side_error: float = 0.5
    comparisons: dict[int, int] = field(default_factory=lambda: {1: 20, 2: 10, 3: 10})
    single_precision: float = 5e-4
    drift_per_stage: float = 1e-7
    drift_share: float = 0.3
    rough_growth: dict[int, float] = field(default_factory=lambda: {1: 2.0, 2: 1.5, 3: 1.25})
    rough_safety: float = 2.0
    most_rough_factor: float = 5.0
    lost: float = 0.3
    hopeless_digits: float = 3.0
    tried_digits: float = 3.0
    costly_work: float = 4e9
    bearable_work: float = 2e10
    work_ratio: float = 4.0
    patience: float = 2.0
    retries: int = 3
    most_passes: int = 16
    finest_tolerance: float = 1e-13


@dataclass(frozen=True)
class NoisePolicy:
    """This shapes the noise of a start, and says how the runs of a mean are checked.

    Attributes:
        smoothing: Over the cut-off, the width of the Gaussian that smooths the density for the window. By default that
            is about a healing length. It fills the core of a soliton, and reaches little into a steep wall.
        longest_smoothing: That width is no larger a share of the box, so that a low cut-off leaves noise between walls.
        gaussian_reach: The Gaussian is cut at so many widths, where it has fallen to 1e-14.
        faint_density: The window falls to 1 − 1/e at this share of the density that the atoms feel on average. It is
            within 1 % of 1 down to a tenth of that density.
        faint_mass: A component with a smaller share of the atoms has no phase that the noise could rely on.
        headroom: A basis reaches so many times the cut-off, so that the outer sixth of its spectrum lies beyond that.
        rungs: A default cut-off is rounded up to one of so many values in a decade, which are a fifth apart.
        heavy_share: Noise that makes up more of the gas gets a warning, since the truncated Wigner method needs far
            more atoms than modes.
        pilots: So many runs of a mean go through all passes. One could be untypically calm, and two keep two groups
            of ranks busy.
    """

    smoothing: float = 1.5
    longest_smoothing: float = 1 / 16
    gaussian_reach: float = 8.0
    faint_density: float = 0.02
    faint_mass: float = 1e-3
    headroom: float = 1.3
    rungs: int = 12
    heavy_share: float = 0.1
    pilots: int = 2


@dataclass(frozen=True)
class DisturbancePolicy:
    """This says when a run without noise is tested for an instability, and when it is called unstable.

    Attributes:
        atoms: A model without units is taken to have so many, which is usual in experiments.
        visible: A disturbance matters once it changes the moduli of the components by this L² norm, which in an empty
            component is 4 % of the atoms.
        least_amplification: It must also have grown so many times. In a stable gas it hardly grows at all.
        beyond_drift: And it must have grown so many times in the later half of that time. A free soliton or vortex only
            drifts off, which doubles the disturbance.
        least_exponent: A flow that cannot amplify any wave by e to this power is not tested. Few of all waves are
            unstable, so that the noise as a whole then grows by less than the least amplification.
        least_phase: Interactions that change count as a parametric drive from so many radians on, or three periods.
        valley: A dip of this share of the peak density may be a soliton or a vortex. A coarse grid shows less than
            their whole depth.
        asymmetry: A density has a symmetry if it breaks that by a smaller share of the mass. That allows for the error
            of a ground state.
        tolerance: That of the test's basis and steps. It is a first pass's.
        linear: The test scales the noise down, so that it would matter at this norm. The flow is still linear there.
        confirming_points: The grid that confirms a growth has this many times the points along each axis. The false
            growth of a dark soliton falls exponentially with them.
    """

    atoms: float = 1e5
    visible: float = 0.2
    least_amplification: float = 5.0
    beyond_drift: float = 3.0
    least_exponent: float = 2.5
    least_phase: float = 6 * math.pi
    valley: float = 0.3
    asymmetry: float = 1e-2
    tolerance: float = 1e-2
    linear: float = 1e-2
    confirming_points: float = 1.4


STEPS, ADAPTATION, PASSES = StepSizePolicy(), AdaptationPolicy(), PassPolicy()
NOISE, DISTURBANCE = NoisePolicy(), DisturbancePolicy()
