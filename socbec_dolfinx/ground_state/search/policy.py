"""These constants steer the search for the lowest minimum."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class SearchPolicy:
    """How starts are made, advanced and counted. A value is a judgement unless a measurement is given for it.

    Energies are relative to the model's energy. A table is by dimension, since a start costs more in each.
    Work is counted as operator products times unknowns, and its ratios are geometric means over random problems.
    """

    # So much noise is added to a pattern, so that its symmetry does not keep it on a saddle. Much more would hide it.
    noise: float = 0.01
    # At a fixed polarization every component gets this amplitude too, since scaling could not fill an empty one.
    admixture: float = 0.05
    # A disturbed copy of a minimum has between these amounts of a random start added to it. With much less it would
    # always come back, and with much more it would be just another random start.
    disturbance: tuple[float, float] = (0.4, 1.2)
    # The first batch has so many random starts beside the patterns. Vortices have many more arrangements.
    random_starts: int = 2
    random_starts_with_vortices: int = 6
    # The points of a sweep take turns at the starts, so that each is tried at least so often.
    tries_in_sweep: int = 3

    # Minima whose energies are closer count as one. That is far above what the search's residual leaves.
    same_energy: float = 2e-7
    # A smaller gap of the Hessian counts as a symmetry's, which a coarse space breaks by more than `same_energy`.
    zero_gap: float = 2e-6
    # The steps of a round grow by a third from the first of these to the second. A start that suits its minimum
    # arrives within the first round. Each round restarts the conjugate gradients, so short ones slow the others.
    first_round: int = 40
    longest_round: int = 200
    # From its second round on, a start with a smaller residual norm is preconditioned for its soft modes too. Used from
    # the first step, that took a ring of 160 vortices three times the steps.
    shaped_residual: float = 0.02
    # A start joins a lower one that it overlaps by this much, if the way there is all downhill.
    # Without that, 50 problems took 1.04 times the work, and supersolid_3d 1.3 times.
    merge_overlap: float = 0.95
    # A start is dropped if it would not reach the lowest by falling `catch_up` times as far as in its `recent_steps`.
    # A much smaller factor would drop a start that is only lingering near a saddle. With no start dropped,
    # 19 problems took over 1.4 times the work, and two of them over 9 times.
    catch_up: float = 30.0
    recent_steps: int = 20
    # Where two starts have found the lowest, another lingers once it has taken `patience` times the steps of the
    # quicker one, and at least two rounds. It holds a vortex or a domain wall on its slow way out, and gets less credit.
    patience: float = 6.0
    lingering_catch_up: float = 3.0
    # After so many steps times unknowns, about two minutes on one core, no further batch begins and only so many
    # `finalists` go on. Where starts are that slow, minima are countless, and a finished one is worth more than a new one.
    work_budget: float = 2e9
    finalists: int = 3
    # So many of a batch's lowest arrivals are converged: the leader, the listed rivals and one to spare.
    converged_arrivals: int = 5

    # The search ends after so many starts, and warns if it is still in doubt.
    budget: dict[int, int] = field(default_factory=lambda: {1: 64, 2: 32, 3: 15})
    # A further batch has so many starts. Every other one is a disturbed copy of the lowest minimum.
    # With random starts in place of the copies, 23 problems took 1.07 times the work.
    batch: dict[int, int] = field(default_factory=lambda: {1: 12, 2: 4, 3: 4})
    # Each minimum beyond the first calls for so many starts: where many have come up, more are likely.
    starts_per_minimum: dict[int, int] = field(default_factory=lambda: {1: 16, 2: 6, 3: 4})
    # A coarse space gives rotated copies of one state energies that differ by about this. In 1D there are none.
    anisotropy: dict[int, float] = field(default_factory=lambda: {1: 2e-7, 2: 3e-6, 3: 3e-6})
    # A new minimum among so many of the lowest calls for another batch. One that is higher says little of the lowest.
    watched_minima: int = 3
    # A lowest minimum that has come up so often ends the search, however many others there are.
    conclusive_count: int = 10
    # Along a mode with a smaller gap, the next space will move the state.
    sliding_gap: float = 1e-4
    # On fewer unknowns, the ranks of an eigen-solve would mostly wait for each other, so each takes its own.
    unknowns_worth_sharing: int = 10_000


SEARCH = SearchPolicy()
