"""The NLP solver: the user's Ipopt where there is one, else POUNCE, which pip installs."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any

import idaes  # noqa: F401  It puts the folder of `idaes get-extensions` on PATH.
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.numeric_types import native_types
from pyomo.contrib.solver.common.results import SolutionStatus
from pyomo.contrib.solver.solvers.ipopt import Ipopt, LegacyIpoptSolver
from pyomo.core.expr import identify_variables

__all__ = ["get_solver", "solver_name", "use_pip_solver"]

# A solved or initialised model is a good start, so stay near it. The default pushes would move
# a trace composition to 0.01.
_OPTIONS = {"tol": 1e-8, "max_iter": 500, "bound_push": 1e-8, "bound_frac": 1e-8}
_SQUARE_OPTIONS = {
    "tol": 1e-10,
    "bound_push": 1e-12,
    "bound_frac": 1e-12,
    "mu_init": 1e-9,
    "max_iter": 200,
    "nlp_scaling_method": "none",
}
NEGLIGIBLE = 1e-30
"""A value below this has no magnitude to scale by."""
_Nudged = tuple[Any, dict[int, Any]]
"""An expression's value, and by variable its value with that one nudged. None if it has none."""


def solver_name() -> str:
    """The solver that `get_solver` gives: "ipopt" or "pounce"."""
    return "ipopt" if Ipopt().available() else "pounce"


@cache
def _pounce(interface: str) -> Any:
    """One of POUNCE's Pyomo interfaces, without a false warning about its log."""
    import pyomo_pounce

    class Pounce(getattr(pyomo_pounce, interface)):  # type: ignore[misc]
        def _parse_ipopt_output(self, output: str) -> Any:
            # Pyomo expects one table of iterations, and POUNCE prints one for each retry.
            logger = logging.getLogger(Ipopt.__module__)
            logger.addFilter(_is_error)
            try:
                return super()._parse_ipopt_output(output)
            finally:
                logger.removeFilter(_is_error)

    return Pounce


def _is_error(record: logging.LogRecord) -> bool:
    return record.levelno >= logging.ERROR


def get_solver(*, options: Mapping[str, Any] | None = None) -> Any:
    """A Pyomo NLP solver that honours the model's scaling factors. `options` are Ipopt's."""
    solver = LegacyIpoptSolver() if solver_name() == "ipopt" else _pounce("LegacyPounceSolver")()
    for key, setting in {**_OPTIONS, **(options or {})}.items():
        solver.options[key] = setting
    return solver


def use_pip_solver() -> str:
    """Let stock IDAES models initialise and solve without `idaes get-extensions`.

    Where there is no Ipopt, Pyomo's solver names "ipopt" and "ipopt_v2" give POUNCE for the rest
    of this process. Returns the name of the solver that will run.
    """
    name = solver_name()
    if name == "pounce":
        from pyomo_pounce import POUNCE

        for alias, solver in (("ipopt", POUNCE), ("ipopt_v2", _pounce("LegacyPounceSolver"))):
            pyo.SolverFactory.register(alias, "POUNCE, standing in for Ipopt")(solver)
    return name


@contextmanager
def pip_solver() -> Iterator[None]:
    """`use_pip_solver` for the length of a `with` block."""
    factory = pyo.SolverFactory
    before = [(name, factory.doc(name), factory.get_class(name)) for name in ("ipopt", "ipopt_v2")]
    use_pip_solver()
    try:
        yield
    finally:
        for name, doc, solver in before:
            factory.register(name, doc)(solver)


def scaling_from_values(block: Any, *, floor: float = NEGLIGIBLE) -> ComponentMap:
    """Factors that bring each unknown, and the largest term of each constraint, to one.

    Magnitudes below `floor` count as `floor`; one of zero is left unscaled. A block may state
    its own by a method `known_magnitudes`.
    """
    factors = ComponentMap()
    for part in block.component_data_objects(pyo.Block, active=True):
        if hasattr(type(part), "known_magnitudes"):
            for component, magnitude in part.known_magnitudes().items():
                factors[component] = _reciprocal(magnitude, floor)
    for constraint in block.component_data_objects(pyo.Constraint, active=True):
        if constraint in factors:
            continue
        variables = list(identify_variables(constraint.body))
        for variable in variables:
            if variable not in factors:
                factors[variable] = _reciprocal(variable.value or 0.0, floor)
        factors[constraint] = _reciprocal(largest_term(constraint, variables), floor)
    return factors


def largest_term(constraint: Any, variables: list[Any]) -> float:
    """The largest of variable x slope of the residual. Zero if the residual has no value."""
    # By differences, because Pyomo cannot differentiate tanh or every external function.
    step = 1e-4
    known = {
        id(variable): (present, {id(variable): present * (1 - step)})
        for variable in variables
        if (present := variable.value)
    }
    residual, moved = _nudged_values(constraint.body, known)
    if residual is None:
        return 0.0
    changes = (abs(value - residual) for value in moved.values() if value is not None)
    return max([0.0, *changes]) / step


def _nudged_values(node: Any, known: dict[int, _Nudged]) -> _Nudged:
    """In one pass, in which a shared part is evaluated once, and only for its own variables."""
    if type(node) in native_types:
        return node, {}
    if id(node) not in known:
        if not node.is_expression_type():
            return value_or_none(node), {}
        parts = [_nudged_values(argument, known) for argument in node.args]
        moved = {
            key: _apply(node, [own.get(key, value) for value, own in parts])
            for key in {key for _, own in parts for key in own}
        }
        known[id(node)] = _apply(node, [value for value, _ in parts]), moved
    return known[id(node)]


def _apply(node: Any, arguments: list[Any]) -> Any:
    try:
        number = None if None in arguments else node._apply_operation(arguments)
    except (ArithmeticError, ValueError):
        return None
    return None if isinstance(number, complex) else number


def value_or_none(expression: Any) -> float | None:
    try:
        number = pyo.value(expression, exception=False)
    except (ArithmeticError, ValueError):
        return None
    return number if isinstance(number, int | float) else None


def _reciprocal(magnitude: float, floor: float) -> float:
    return 1 / max(abs(magnitude), floor) if NEGLIGIBLE < abs(magnitude) < float("inf") else 1.0


def solve_square(
    block: Any,
    *,
    options: Mapping[str, Any] | None = None,
    writer_config: Mapping[str, Any] | None = None,
    tee: bool = False,
) -> bool:
    """Solve a scaled block that has no degrees of freedom, and return whether that converged.

    A failure logs nothing and changes no value.
    """
    solver = Ipopt() if solver_name() == "ipopt" else _pounce("Pounce")()
    results = solver.solve(
        block,
        solver_options={**_SQUARE_OPTIONS, **(options or {})},
        writer_config=dict(writer_config or {}),
        tee=tee,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
    )
    if results.solution_status != SolutionStatus.optimal:
        return False
    for variable, solution in results.solution_loader.get_vars().items():
        variable.set_value(solution, skip_validation=True)
    return True


@contextmanager
def scaled_by(block: Any, factors: ComponentMap) -> Iterator[None]:
    """Within the `with` block, these factors outrank the block's own."""
    created = block.component("scaling_factor") is None
    if created:
        block.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    suffix = block.scaling_factor
    before = ComponentMap(suffix.items())
    suffix.update(factors)
    try:
        yield
    finally:
        suffix.clear()
        suffix.update(before)
        if created:
            block.del_component(suffix)
