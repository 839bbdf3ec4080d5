"""What all spaces share: grids, states, the model's scales and the machine's limits."""
