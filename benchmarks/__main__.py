"""`python -m benchmarks [MEASURE ...]`. It exits 1 if a target is missed. Run nothing else meanwhile."""

import sys

from benchmarks import evolutions, harness, measures, traps
from benchmarks.race import race

NAMES = ("paper", "baseline", "accuracy", "scaling", "ranks", "large", "sweep", "sweep_memory", "spectrum", "kernel")
TRAPS = ("experiments", "hard_experiments", "many_vortices", "pictures", "planar", "components", "experiment_modes")
MORE_TRAPS = ("probe", "experiment_ranks", "points")
EVOLUTIONS = ("laboratory_evolutions", "early_curves", "turbulence", "evolution_ranks", "evolutions", "walls")
MEASURES = {name: getattr(traps, name) for name in TRAPS + MORE_TRAPS} | {
    name: getattr(measures, name) for name in NAMES
}
MEASURES |= {name: getattr(evolutions, name) for name in EVOLUTIONS} | {"uniform": measures.uniform, "race": race}

if unknown := set(sys.argv[1:]) - set(MEASURES):
    sys.exit(f"there is no measure {', '.join(unknown)}; choose from {', '.join(MEASURES)}")
for name in sys.argv[1:] or MEASURES:
    print(f"{name}: {MEASURES[name].__doc__}", flush=True)
    MEASURES[name]()
sys.exit(f"missed: {'; '.join(harness.missed)}" if harness.missed else 0)
