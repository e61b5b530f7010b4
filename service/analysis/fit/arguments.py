"""The arguments of `varcomp.fit`, checked."""

from typing import Annotated

from ...inputs.keys import Name, OneOrMore
from ...inputs.options import LayoutOptions


class Arguments(LayoutOptions):
    model: str
    fixed: Annotated[list[Name], OneOrMore] = []
    methods: Annotated[list[str], OneOrMore] | None = None
    variance_estimates: bool = False
    second_response: Name | None = None
    by: Annotated[list[Name], OneOrMore] = []
