"""A site of several nodes: placement, nodal balances and the electrical network."""
