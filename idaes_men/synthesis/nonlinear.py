"""The units whose fall is not linear in their inlets: those on curves, and separators."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from idaes_men.physics.curved import CurvedResponse
from idaes_men.physics.curved.packing import Curves
from idaes_men.physics.curved.rating import as_rated
from idaes_men.physics.separators import Separator
from idaes_men.synthesis.problem import Match
from idaes_men.synthesis.response import DIFFERENCES, LOG_COUNT, STENCIL, Array


class NonlinearUnits:
    """One solute's falls in `columns`, with derivatives by ln g, ln l, ln extent, y and x.

    The physics gives them by ln count, ln ratio, y and x; the chain rule does the rest.
    """

    @classmethod
    def among(cls, matches: Sequence[Match], solute: int) -> Self | None:
        contacts = [match.contacts[solute] for match in matches]
        curved = [i for i, contact in enumerate(contacts) if not contact.equilibrium.is_linear]
        separators = [i for i, contact in enumerate(contacts) if contact.separator]
        return cls(matches, solute, curved, separators) if curved or separators else None

    def __init__(
        self, matches: Sequence[Match], solute: int, curved: list[int], separators: list[int]
    ) -> None:
        self.columns = np.array(curved + separators)
        contacts = [matches[column].contacts[solute] for column in self.columns]
        self._curved_count = len(curved)
        self._curves = CurvedResponse(
            [contact.equilibrium for contact in contacts[: len(curved)]],
            [matches[column].installation.equipment.staged for column in curved],
        )
        self.curved = np.array(curved, dtype=int)
        self.curves = Curves([as_rated(contact.equilibrium) for contact in contacts[: len(curved)]])
        self._separators = [contact.separator for contact in contacts if contact.separator]
        scales = np.array([(c.rich_supply, c.top) for c in contacts]).T.ravel()
        self.negligible = 1e-13 * np.abs(scales) + 1e-300
        self._last: tuple[Array, Array, Array] | None = None
        """The curves' last inputs, falls and gradients."""

    def within_range(self, inlets: Array) -> Array:
        """An iterate may overshoot below zero, where no real stream goes."""
        return np.maximum(inlets, 0.01 * self.negligible)

    def rate(self, response: Array, ratios: Array, rich: Array, lean: Array) -> tuple[Array, Array]:
        """The falls, and their gradient [input, unit]."""
        falls, gradient, _ = self._by_count(response, ratios, rich, lean, hessian=False)
        return falls, (gradient[:, None, :] @ self._chain(response))[:, 0].T

    def hessian(self, response: Array, ratios: Array, rich: Array, lean: Array) -> Array:
        """[input, input, unit]."""
        inlets = self.within_range(np.concatenate([rich, lean])).reshape(2, -1)
        _, gradient, hessian = self._by_count(response, ratios, *inlets, hessian=True)
        chain = self._chain(response)
        result = (chain.transpose(0, 2, 1) @ hessian @ chain).transpose(1, 2, 0)
        count_hessian = response[LOG_COUNT, 4:][:, self.columns].reshape(3, 3, -1)
        result[:3, :3] += gradient[:, 0] * count_hessian
        return result

    def _chain(self, response: Array) -> Array:
        chain = np.zeros((len(self.columns), 4, 5))
        chain[:, 0, :3] = response[LOG_COUNT, 1:4][:, self.columns].T
        chain[:, 1, 0], chain[:, 1, 1], chain[:, 2, 3], chain[:, 3, 4] = 1.0, -1.0, 1.0, 1.0
        return chain

    def _predicted(self, point: Array) -> Array | None:
        if self._last is None:
            return None
        before, falls, gradients = self._last
        change = (gradients * (point - before)).sum(axis=1)
        # Outlets near equilibrium move in proportion to themselves, not past it.
        rise, outlet = point[:, 2] - before[:, 2], before[:, 2] - falls
        return falls + np.minimum(change, rise + 0.5 * outlet)

    def _by_count(
        self, response: Array, ratios: Array, rich: Array, lean: Array, *, hessian: bool
    ) -> tuple[Array, Array, Array]:
        size, curved = len(self.columns), slice(self._curved_count)
        inputs = np.array(
            [np.exp(response[LOG_COUNT, 0, self.columns]), ratios[self.columns], rich]
        )
        # The logarithm blurs a whole number of stages, at which stepping has a corner.
        inputs[0] = inputs[0].round(11)
        falls, gradients, hessians = np.zeros(size), np.zeros((size, 4)), np.zeros((size, 4, 4))
        if self._curved_count:
            count, ratio, inlet = inputs[:, curved]
            point = np.array([np.log(count), np.log(ratio), inlet, lean[curved]]).T
            falls[curved], gradients[curved], second = self._curves(
                count, ratio, inlet, lean[curved], self._predicted(point), hessian=hessian
            )
            self._last = point, falls[curved], gradients[curved]
            if hessian:
                hessians[curved] = second
        for row, separator in enumerate(self._separators, start=self._curved_count):
            own = _separator_fall(separator, inputs[:, row])
            falls[row], gradients[row, :3], hessians[row, :3, :3] = own
        return falls, gradients, hessians


def _separator_fall(separator: Separator, inputs: Array) -> tuple[float, Array, Array]:
    """The fall with its gradient and Hessian by ln stages, ln(flow / boil-up) and the inlet."""
    stages, ratio, inlet = STENCIL[:, :, 0] * inputs[:, None]
    terms = DIFFERENCES @ separator.outlet(stages, ratio, 1.0, inlet)
    scales = np.array([1.0, 1.0, 1 / inputs[2]])
    hessian = terms[4:].reshape(3, 3)
    hessian[2, 2] -= terms[3]
    gradient = np.array([0.0, 0.0, 1.0]) - terms[1:4] * scales
    return inputs[2] - terms[0], gradient, -hessian * np.outer(scales, scales)
