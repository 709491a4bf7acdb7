from .covers.constrained import constrained_path as constrained_path
from .covers.nonlinear import (
    cover_objectives as cover_objectives,
    minimize_utility as minimize_utility,
)
from .covers.pareto import cover as cover, nonlinear_cover as nonlinear_cover
from .covers.query import Path as Path
from .covers.shortest import shortest_path as shortest_path
