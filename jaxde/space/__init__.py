"""What can be searched: the kinds of variable, and spaces, which are pytrees of them."""

from jaxde.space.trees import (
    as_space,
    describe,
    dotted,
    flatten_design,
    is_variable,
    named_variables,
    space_like,
)
from jaxde.space.variables import (
    Binary,
    Categorical,
    Choice,
    Integer,
    Ordinal,
    Real,
    Shape,
    Tour,
    Variable,
    as_listed,
)

__all__ = [
    "Binary",
    "Categorical",
    "Choice",
    "Integer",
    "Ordinal",
    "Real",
    "Shape",
    "Tour",
    "Variable",
    "as_listed",
    "as_space",
    "describe",
    "dotted",
    "flatten_design",
    "is_variable",
    "named_variables",
    "space_like",
]
