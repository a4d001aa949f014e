"""OR-Tools' CP-SAT, set up so that the same model always gives the same answer."""

from dataclasses import dataclass
from functools import cache
from typing import Any

from tiler.support.diagnostics import error

Model = Any
Variable = Any
"""A variable of the solver's, a sum of some, or an integer where the value is known."""

Manner = dict[str, int]
"""Parameters of the solver's."""

_ALWAYS: Manner = {
    "num_workers": 1,
    "catch_sigint_signal": False,
    # The linear relaxation is nearly exact, so solve all of it at once, and spend little on anything else.
    "linearization_level": 2,
    "add_lp_constraints_lazily": False,
    "root_lp_iterations": 100_000,
    "cp_model_probing_level": 0,
    "symmetry_level": 0,
    "max_presolve_iterations": 1,
    "find_big_linear_overlap": False,
}
SEARCH: Manner = {"hint_conflict_limit": 0, "add_mir_cuts": False, "add_rlt_cuts": False}
"""For a proved optimum. The hint is the first solution, but no work goes into looking round it."""
AS_HINTED: Manner = {"fix_variables_to_their_hinted_value": True}
DIVE: Manner = {"cut_level": 0, "stop_after_first_solution": True}
"""For one solution near that of the linear relaxation. The model should have no hint."""


@dataclass(frozen=True)
class Answer:
    values: list[int]
    """By the index of the variable."""
    cost: int
    bound: int
    """No solution costs less."""
    work: float

    @property
    def is_optimal(self) -> bool:
        return self.cost == self.bound

    def __getitem__(self, variable: Variable) -> int:
        return self.values[int(variable.index)]


@cache
def library() -> Any:
    try:
        from ortools.sat.python import cp_model
    except ImportError:
        raise error(None, "-O3 needs OR-Tools; install it with: pip install 'rtlgen[universal]'") from None
    return cp_model


def new_model() -> Model:
    return library().CpModel()


def solve(model: Model, work: float, manner: Manner = SEARCH) -> Answer | None:
    """The best solution found within the work limit, which counts steps and never looks at a clock."""
    cp_model = library()
    solver = cp_model.CpSolver()
    for name, setting in {**_ALWAYS, **manner, "max_deterministic_time": work}.items():
        setattr(solver.parameters, name, setting)
    status = solver.solve(model)
    if status not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        assert status != cp_model.MODEL_INVALID, model.validate()
        return None
    values, cost = list(solver.response_proto.solution), round(solver.objective_value)
    return Answer(values, cost, round(solver.best_objective_bound), solver.deterministic_time)
