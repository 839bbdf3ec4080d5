"""From a problem to a final state: explicit stages or the automatic route, and the record of either."""
