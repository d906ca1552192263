"""The last evaluations of a run go to a descent from its best design."""

from jaxde.strategies.base import Method
from jaxde.strategies.context import Task
from jaxde.strategies.wrapper import Wrapper


class Polish(Wrapper[None]):
    """What `polish=True` adds. It only marks the wish: the descent follows the last generation."""

    def configure(self, task: Task) -> Method:
        if task.several:
            raise ValueError("polish is for one objective")
        return super().configure(task)
