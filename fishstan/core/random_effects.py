"""Which of a model's unknowns are random effects, for `mle` to integrate out. Their number decides nothing."""

from collections.abc import Sequence
from typing import Any

import pymc as pm
import pytensor.scalar as ps
from pymc.distributions import timeseries
from pytensor.compile.ops import ViewOp
from pytensor.graph.traversal import ancestors, toposort
from pytensor.scan.op import Scan
from pytensor.tensor.basic import Join
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.extra_ops import CumOp
from pytensor.tensor.math import Dot
from pytensor.tensor.shape import Reshape, SpecifyShape
from pytensor.tensor.subtensor import AdvancedSubtensor, IncSubtensor, Subtensor

from fishstan.core.assessment import Assessment
from fishstan.core.sequence import SequenceRV
from fishstan.engine.states import dependents

_TIMES = {"year", "catch_year", "time", "later_time"}
"""The dimensions of a stock's path."""
_CENTRED = ("normal", "t", "studentt", "laplace", "logistic", "cauchy", "ZeroSumNormal", "multivariate_normal")
"""The distributions that errors have before they are scaled."""
_MULTIPLYING = (ps.Mul, ps.TrueDiv, Dot)
_REARRANGING = (
    ps.Identity, ps.Neg, ps.Cast, ViewOp, DimShuffle, Join, Reshape, SpecifyShape, Subtensor, AdvancedSubtensor,
    IncSubtensor,
)  # fmt: skip


def starting(assessment: Assessment) -> list[str]:
    """The unknowns that only set the first value of a path."""
    return assessment.record.parts.get("first_states", [])


def random_effects(assessment: Assessment) -> list[str]:
    """Paths, whatever starts them, and the plain PyMC variables whose distribution is part of the model."""
    model, named = assessment.model, _named(assessment)
    children, found = dependents(model), []
    for rv in model.free_RVs:
        of_a_path = isinstance(rv.owner.op, SequenceRV) or rv.name in starting(assessment)
        if of_a_path or (rv.name not in named and (rv.name in children or _are_errors(rv, assessment))):
            found.append(rv.name)
    return found


def plain_vectors(assessment: Assessment, states: Sequence[str]) -> list[str]:
    """The vectors of plain PyMC that are left as parameters. Only their owner can know that they are."""
    others = {*states, *_named(assessment)}
    return [rv.name for rv in assessment.model.free_RVs if rv.ndim and rv.name not in others]


def _named(assessment: Assessment) -> set[str]:
    """The variables that `fishstan.prior` made."""
    record = assessment.record
    return {*record.variables, *(variable for variable, _ in record.parts.get("single", {}).values())}


def _are_errors(rv: Any, assessment: Assessment) -> bool:
    """Of a variable whose distribution has no unknown in it."""
    model = assessment.model
    if hasattr(rv.tag, "priors"):  # made by a piece of fishstan, as the steps of a walk are
        return True
    if not rv.ndim:
        return False
    if type(rv.owner.op).__module__ == timeseries.__name__:
        return True
    if assessment.kind != "any":
        if _TIMES.intersection(model.named_vars_to_dims.get(rv.name, ())) or _looked_up_by_year(rv, assessment):
            return True
    elif model.observed_RVs and rv in ancestors(model.potentials, blockers=model.free_RVs):
        return True  # the data have their own law, so the Potential is this variable's
    return getattr(rv.owner.op, "name", None) in _CENTRED and _is_scaled_or_summed(rv, model)


def _looked_up_by_year(rv: Any, assessment: Assessment) -> bool:
    """Whether a stock's dynamics read this vector, and the year by which to choose from it."""
    process = assessment.record.parts.get("process")
    if process is None or "year" not in process.step.names:
        return False
    return rv in ancestors([assessment.model[name] for name in process.step.variables])


def _is_scaled_or_summed(rv: Any, model: pm.Model) -> bool:
    """Whether these are errors written apart from their sd, as in `sd * z`, or the steps of a path, as in `cumsum(z)`.

    It follows the vector for as long as it is only indexed, reshaped, joined or multiplied by known numbers.
    """
    outputs = [*model.deterministics, *model.potentials, *model.basic_RVs]
    others = set(model.free_RVs) - {rv}
    copies = {rv}
    for node in toposort(outputs):
        if copies.isdisjoint(node.inputs):
            continue
        op = getattr(node.op, "core_op", node.op)
        if isinstance(op, Elemwise):
            op = op.scalar_op
        if isinstance(op, CumOp | Scan):
            return True
        if isinstance(op, _MULTIPLYING):
            factors = [each for each in node.inputs if each not in copies]
            if not others.isdisjoint(ancestors(factors, blockers=others)):
                return True
        if isinstance(op, _MULTIPLYING + _REARRANGING):
            copies.update(node.outputs)
    return False
