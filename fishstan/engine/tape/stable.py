"""Rewrite a graph as PyMC does before it compiles one, so that log(1 + erf x) and its like hold in the tails.

Rewriting takes a few tenths of a second. Plain arithmetic is spared that, since `tails` does the same for it.
"""

from collections.abc import Sequence
from typing import Any

from pymc.pytensorf import pregrad_inner_graphs
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.rewriting.basic import in2out
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import toposort
from pytensor.tensor.random.op import RNGConsumerOp
from pytensor.tensor.rewriting import math as rewrites

from fishstan.engine.block_op import BlockOp

_PASSES = ("lower_xtensor", "canonicalize", "stabilize", "slogdet_specialization")
_EXPONENTIALS = (
    rewrites.local_exp_log_nan_switch,
    rewrites.local_div_exp_to_mul_exp,
    rewrites.local_mul_exp_to_exp_add,
    rewrites.local_mul_pow_to_pow_add,
)
"""The rewrites that PyTensor files under speed, but that also prevent overflow."""
_PLAIN = {
    *("Add", "Sub", "Neg", "Mul", "TrueDiv", "Reciprocal", "Pow", "Sqr", "Sqrt", "Abs", "Maximum", "Minimum", "Clip"),
    *("Exp", "Expm1", "Log", "Log1p", "Sigmoid", "Softplus", "GammaLn", "XLogY", "XLog1PY", "Sum", "CumOp", "Dot"),
    *("LT", "LE", "GT", "GE", "EQ", "NEQ", "IsNan", "IsInf", "AND", "OR", "Invert", "All", "Any", "Switch"),
    *("Identity", "Second", "Cast", "ScalarFromTensor", "TensorFromScalar", "CheckParameterValue", "Assert", "ViewOp"),
    *("DimShuffle", "Reshape", "Shape", "Shape_i", "SpecifyShape", "Alloc", "AllocEmpty", "ARange", "MakeVector"),
    *("Join", "Subtensor", "AdvancedSubtensor", "IncSubtensor", "AdvancedIncSubtensor", "Scan"),
}


def _name(node: Apply | None) -> str:
    op: Any = getattr(node, "op", None)
    op = getattr(op, "core_op", op)
    return type(op.scalar_op if type(op).__name__ == "Elemwise" else op).__name__


def _masks(variable: Variable) -> bool:
    """Whether this is a switch to zero. PyTensor lets that zero win over a factor that is NaN."""
    if _name(variable.owner) != "Switch":
        return False
    branches = [each.owner.inputs[0] if _name(each.owner) == "DimShuffle" else each for each in variable.owner.inputs]
    return any(isinstance(branch, Constant) and not branch.data.any() for branch in branches[1:])


def _plain(outputs: Sequence[Variable]) -> bool:
    for node in toposort(outputs):
        name = _name(node)
        if name not in _PLAIN and not isinstance(node.op, BlockOp):
            return False
        if name in ("Mul", "TrueDiv") and any(map(_masks, node.inputs)):
            return False
        if name == "Scan" and not _plain(node.op.inner_outputs):
            return False
    return True


def rewritten(outputs: Sequence[Variable], check_bounds: bool = True) -> list[Any]:
    """The same functions of the same inputs. `outputs` are left as they were."""
    passes = [*_PASSES, *(() if check_bounds else ("local_remove_check_parameter",))]
    if any(isinstance(node.op, RNGConsumerOp) for node in toposort(outputs)):
        passes.append("ShapeOpt")  # it may be there only for its shape
    first = rewrite_graph(list(outputs), passes, pregrad_inner_graphs, clone=True)
    return rewrite_graph(first, (), in2out(*_EXPONENTIALS))  # type: ignore[return-value]


def stable(outputs: Sequence[Variable], check_bounds: bool = True, always: Sequence[Variable] = ()) -> list[Any]:
    """`outputs`, with those rewritten that need it or are among `always`."""
    chosen = [output for output in outputs if not check_bounds or output in always or not _plain([output])]
    new = dict(zip(chosen, rewritten(chosen, check_bounds), strict=True)) if chosen else {}
    return [new.get(output, output) for output in outputs]
