"""These are the ways in which a run can end, as its files spell them."""

CONVERGED, NOT_CONVERGED, INACCURATE, COLLAPSE = "converged", "not converged", "accuracy not reached", "collapse"
EVAPORATED = "evaporated"  # a gas without a trap has not held together
UNFINISHED = "unfinished"
WITHOUT_A_STATE = (NOT_CONVERGED, COLLAPSE, EVAPORATED)  # nothing can be built on a solve that ends in one of these
