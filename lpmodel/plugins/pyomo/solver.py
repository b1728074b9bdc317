"""``SolverFactory("lpmodel")``: the interface that Pyomo and its tools expect of a solver."""

import os
import time
from collections.abc import Iterable, Mapping

from pyomo.core.base.block import BlockData
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.opt import OptSolver, SolverResults

from ... import __version__
from ...errors import InputError
from ...formulation.pyomo.output import logged
from ...host import entry_point, say
from ...problem import inputs
from .recognition import require_solvable
from .results import NAME, SUFFIXES, load, results_of
from .routing import Request, route

# Pyomo's tools pass these to any solver. They steer files, subprocesses and starts, none of which exist here.
_WITHOUT_EFFECT = {"keepfiles", "solnfile", "symbolic_solver_labels", "file_determinism", "io_options", "save_results"}
_WITHOUT_EFFECT |= {"skip_trivial_constraints", "output_fixed_variable_bounds", "export_nonlinear_variables"}
_WITHOUT_EFFECT |= {"warmstart", "warmstart_file", "use_signal_handling", "available", "select"}
_CAPABILITIES = ("linear", "quadratic_objective", "quadratic_constraint")


class Solver(OptSolver):
    """Solves sums of ℓp terms with `lpmodel.minimize`, and any other continuous model with IPOPT.

    Parameters
    ----------
    backend, options
        The defaults for `solve`. They stay in the attribute ``options``.
    solver_io, executable, validate
        Accepted as by other solvers. They have no effect, since no program is started.
    """

    def __init__(
        self,
        *,
        backend: str | None = None,
        options: Mapping[str, object] | None = None,
        solver_io: str | None = None,
        executable: str | None = None,
        validate: bool = True,
    ) -> None:
        super().__init__(type=NAME, options=options)
        self.set_options({"backend": backend})

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in __version__.split(".")[:3])

    def has_capability(self, cap: str) -> bool:
        return cap in _CAPABILITIES

    @entry_point
    def solve(
        self,
        model: BlockData,
        *,
        backend: str | None = None,
        tee: bool = False,
        logfile: str | os.PathLike[str] | None = None,
        load_solutions: bool = True,
        timelimit: float | None = None,
        options: Mapping[str, object] | str | None = None,
        solver_options: Mapping[str, object] | None = None,
        options_string: str | None = None,
        suffixes: Iterable[str] | None = None,
        report_timing: bool = False,
        **others: object,
    ) -> SolverResults:
        """Solve a model, and load the solution if it is optimal.

        Parameters
        ----------
        model
            A concrete model or block, with at most one active objective.
        backend
            ``"auto"`` (the default), ``"specialized"`` to insist on lpmodel's solver, or ``"ipopt"``. It may also
            be given among the `options`.
        tee, logfile
            Print the solver's progress, and write it to a file.
        load_solutions
            If false, the solution is kept in the results, for ``model.solutions.load_from``. So is the last point
            of a solve that did not end optimal.
        timelimit
            In seconds. It may also be given among the `options`.
        options, solver_options, options_string
            IPOPT's options, as a mapping or as ``"name=value name=value"``. lpmodel's solver honours ``tol``,
            ``max_iter``, ``max_wall_time`` and ``max_cpu_time``; under ``"auto"``, another option that steers IPOPT
            sends the model there.
        suffixes
            Any name here puts the multipliers into the results, as an import suffix on the model does.
        report_timing
            Print the seconds taken to solve and to load.
        **others
            Keywords such as ``keepfiles``, ``symbolic_solver_labels`` and ``warmstart``, which have no effect.

        Returns
        -------
        pyomo.opt.SolverResults
            ``solver.backend`` names what ran, and ``solver.message`` says how it ended.
        """
        started = time.perf_counter()
        for name in sorted(others.keys() - _WITHOUT_EFFECT):
            raise InputError(f"solve has no keyword {name!r}; an option of the solver goes into options={{...}}")
        require_solvable(model)
        merged = _merged(self.options, options, solver_options, options_string)
        default_backend, default_limit = merged.pop("backend", "auto"), merged.pop("timelimit", None)
        limit = default_limit if timelimit is None else timelimit
        request = Request(
            str(default_backend) if backend is None else backend,
            merged,
            None if limit is None else inputs.positive(limit, "timelimit"),
            tee or logfile is not None,
            bool(suffixes) or any(name in SUFFIXES for name, _ in active_import_suffix_generator(model)),
        )
        with logged(logfile, tee):
            outcome = route(model, request)
            if request.tee:
                say(outcome.message)
        results = results_of(model, outcome, request.duals)
        solved = time.perf_counter()
        results.solver.wallclock_time = results.solver.time = solved - started
        if outcome.optimal and load_solutions:
            load(model, results)
        if report_timing:
            print(f"      {solved - started:6.2f} seconds required for solver")
            print(f"      {time.perf_counter() - solved:6.2f} seconds required for postsolve")
        return results


def _merged(*given: Mapping[str, object] | str | None) -> dict[str, object]:
    """The options as one mapping, in which later ones win."""
    merged: dict[str, object] = {}
    for options in filter(None, given):
        if isinstance(options, str):
            parser = OptSolver(type=NAME)
            parser.set_options(options)
            options = parser.options
        merged.update(options)
    return merged
