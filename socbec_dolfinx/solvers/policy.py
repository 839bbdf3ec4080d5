"""These are the tuned constants of the solvers, each with its meaning and its reason.

Where a gain is quoted, work was counted as operator products times unknowns, over whole runs on seeded random problems.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class MethodPolicy:
    """The constants of the A-method, the J-method, conjugate gradients and their line search."""

    # The relative tolerance of a step's linear solve. It is so tight that the iterates are those of a direct solve.
    krylov_tolerance: float = 1e-9
    # The A-method builds its preconditioner again once λ has changed by this factor. One nearer to 1 pays for a set-up
    # at every step, and a far larger one for more Krylov steps.
    preconditioner_drift: float = 1.25
    # By default the J-method's shift stops following λ below this residual norm, before J(u) − σM becomes singular.
    freeze_residual: float = 1e-5
    # The penalty, in units of the operator's shift, by which an LU step keeps a prescribed polarization. It enters
    # through Woodbury's formula, so its size does not harm the factorisation.
    constraint_penalty: float = 1e12
    # Conjugate gradients update A(u)u from the line search's product, and compute it anew after so many steps, before
    # the rounding errors of the updates add up.
    recompute_interval: int = 50
    # They rebuild the preconditioner's soft part once the state has moved by this times the root of the ratio of
    # its two shifts. Never rebuilding it took 0.64 to 3.8 times the work on seven dense or rotating gases, and 1.09
    # times in the median.
    soft_part_distance: float = 0.5
    # They look for a phase to unwind after `first_unwinding` steps, and then every `unwinding_interval` steps, or
    # `next_unwinding` steps after a success. A look costs half a step and a try a whole one, so a try must promise
    # `unwinding_gain` times a step's gain. Without unwinding, the searches of a sodium cigar and of a Raman cigar in a
    # lattice took 4.4 and 2.9 times as long.
    first_unwinding: int = 5
    unwinding_interval: int = 10
    next_unwinding: int = 2
    unwinding_gain: float = 2.0
    # The relative tolerance of a line search with density terms. It costs a step a millionth of its gain.
    step_tolerance: float = 1e-3
    # A step that raises the energy is halved at most so often. Then it is a thousandth, and a new direction is better.
    halvings: int = 10
    # Regula falsi keeps this share of the bracket away from each end, so that the bracket shrinks at every step.
    bracket_margin: float = 0.05
    bracket_steps: int = 20  # the limit on its steps; an inexact minimum only slows the descent


@dataclass(frozen=True)
class TrustRegionPolicy:
    """The constants of the trust-region Newton method."""

    # The largest radius, over the root of the preconditioner's shift. It lets a step along the softest modes have a
    # norm of about a half, beyond which a quadratic model says little on the unit sphere.
    largest_radius: float = 0.5
    # The radius doubles after a good step and falls to a quarter of a failed one, as in Nocedal and Wright's
    # Numerical Optimization, Algorithm 4.1.
    growth: float = 2.0
    shrinkage: float = 0.25
    # A step is good if the energy falls over more than this share of it.
    good_step: float = 0.5
    # The largest forcing term, which is the share of the residual that the inner solve may leave. A much larger one
    # takes more Newton steps, and a much smaller one solves a model that is not yet accurate.
    largest_forcing: float = 0.03
    inner_steps: int = 400  # the limit on that solve; its last iterate is still a direction of descent
    # So many steps of conjugate gradients may bring a failed step back to the floor of a curved valley. Without them,
    # six rotating or striped gases took 1.06 to 2.25 times the work.
    valley_steps: int = 25


@dataclass(frozen=True)
class DampingPolicy:
    """The constants of the damped J-method, and of the descent with locked phases that prepares its start.

    A value is a judgement unless a measurement is given for it.
    """

    # The largest radius, which is the L² norm that a step may have. Beyond it a linear model says little on the unit
    # sphere, and other states lie near.
    longest_step: float = 0.3
    # A step that multiplies the residual norm by more than this is followed by rough steps, which are J-steps with a
    # very inexact linear solve.
    good_decrease: float = 0.5
    # A step is tried at up to `halvings` lengths, each half of the last, until the residual norm is within
    # `allowed_rise` times the least so far. The rise lets a soliton pass over the bumps that a grid puts in its way.
    halvings: int = 6
    allowed_rise: float = 1.2
    # The radius grows by this factor after a step to its edge that has lowered the residual norm. After a step that has
    # not lowered it, the radius is that step's length over this factor.
    growth: float = 2.0
    inner_steps: int = 600  # the limit on MINRES; its last iterate still lowers the residual
    # There are at most so many rough steps. They end with one that leaves more than this share of the residual norm.
    rough_steps: int = 12
    rough_decrease: float = 0.97
    # Each has this forcing term, and this limit on MINRES. With 20 it saw the soft modes, and leapt along them.
    rough_forcing: float = 0.01
    rough_inner_steps: int = 6
    # A value below this share of the largest has no phase to keep. In the tail of a stored state that phase is noise.
    least_modulus: float = 1e-4


@dataclass(frozen=True)
class EigensolverPolicy:
    """The constants of the eigen-solvers, for the Hessian and for the Bogoliubov equations."""

    # These limits only end a solve that has stalled, which is then reported.
    davidson_steps: int = 400  # for each eigenvalue
    bogoliubov_steps: int = 400
    tightenings: int = 8  # of SLEPc's tolerance, by half or more each, until the verdict is certain
    # SLEPc's tolerance over the wanted error bound. The bound has a factor 2, and grows with the gap.
    tolerance_share: float = 0.15
    # A random load has some 1e-3 of its norm in each mode of a million. A solve that leaves a hundredth of that share
    # overlooks a mode about once in a hundred times that the eigen-solver has.
    random_solve_tolerance: float = 1e-5
    random_solve_steps: int = 1000  # by then it has searched longer than the eigen-solver would have on its own
    # With fewer unknowns for each starting vector, an iteration would run out of directions, so LAPACK takes over.
    dense_unknowns_per_start: int = 12
    # Bloch waves on at most so many unknowns use the whole space, whose dense matrices then serve every q.
    dense_bloch_unknowns: int = 200
    # So many Bogoliubov modes beyond the wanted ones stay in the subspace, which hastens the last of those. Without
    # them, twelve spectra took 0.95 to 1.08 times the work, and that of the example box50 1.07 times.
    guard_modes: int = 2


@dataclass(frozen=True)
class CountingPolicy:
    """The constants of the iteration that counts the Hessian's negative gaps. They are judgements."""

    # The first-order error of the first positive gap, as a share of it. The true error is of its square.
    sign_share: float = 0.2
    # So many Ritz vectors beyond the wanted ones, and a quarter more, outlast a restart. The next mode is among them.
    guard_modes: int = 2
    # The subspace restarts once it has so many vectors for each Ritz vector that outlasts a restart. It also keeps the
    # wanted Ritz vectors of the step before, as LOBPCG does.
    vectors_per_mode: int = 4
    # No mode may be overlooked below this share of the highest gap that is to be reported.
    overlooked_share: float = 0.9
    steps: int = 2000  # this only ends an iteration that has stalled, which is then reported


METHODS, TRUST_REGION, EIGENSOLVERS = MethodPolicy(), TrustRegionPolicy(), EigensolverPolicy()
DAMPING, COUNTING = DampingPolicy(), CountingPolicy()
