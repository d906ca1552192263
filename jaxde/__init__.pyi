from .problem import Problem as Problem
from .pytree import Pytree as Pytree
from .pytree import static as static
from .space import Binary as Binary
from .space import Categorical as Categorical
from .space import Integer as Integer
from .space import Ordinal as Ordinal
from .space import Real as Real
from .space import Tour as Tour
from .space import space_like as space_like

__version__: str
