"""A start for the search from a global model of the whole network, on a grid of compositions."""

from idaes_men.synthesis.grid.layouts import grid_applies, grid_layouts

__all__ = ["grid_applies", "grid_layouts"]
