"""TeX as MathML, which a browser sets with no script and no network."""

import re

from latex2mathml.converter import convert

_AFTER, _BEFORE = re.compile(r"(?<=<mi>(?:log|exp)</mi>)(?=<m[isf])"), re.compile(r"(?<!<mrow>)(?=<mi>exp</mi>)")
_THIN = '<mspace width="0.17em"></mspace>'


def mathml(tex: str, block: bool = True) -> str:
    """The converter takes "is distributed as" for a letter, and leaves no space about a function's name."""
    text = convert(tex, display="block" if block else "inline").replace("<mi>&#x0007E;</mi>", "<mo>&#x0223C;</mo>")
    if unknown := re.search(r">(\\[A-Za-z]+)<", text):
        raise ValueError(f"{unknown[1]} cannot be typeset, in {tex}")
    return _AFTER.sub(_THIN, _BEFORE.sub(_THIN, text))
