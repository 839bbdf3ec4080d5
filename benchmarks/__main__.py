"""`python -m benchmarks [MEASURE ...]`. It exits 1 if a target is missed. Run nothing else meanwhile."""

import sys

from benchmarks import evolutions, harness, measures, race, traps

NAMES = {
    traps: """experiments hard_experiments many_vortices dipoles pictures planar components experiment_modes
        probe experiment_ranks points""",
    measures: "paper baseline accuracy scaling ranks large sweep sweep_memory spectrum kernel uniform slow_tests",
    evolutions: "laboratory_evolutions early_curves turbulence evolution_ranks evolutions walls dissipation noisy_runs",
    race: "race",
}
MEASURES = {name: getattr(module, name) for module, names in NAMES.items() for name in names.split()}

if unknown := set(sys.argv[1:]) - set(MEASURES):
    sys.exit(f"there is no measure {', '.join(unknown)}; choose from {', '.join(MEASURES)}")
for name in sys.argv[1:] or MEASURES:
    print(f"{name}: {MEASURES[name].__doc__}", flush=True)
    MEASURES[name]()
sys.exit(f"missed: {'; '.join(harness.missed)}" if harness.missed else 0)
