"""Cases as Pyomo models, and Pyomo models as problems for `stochmg.solve`.

The public API is the names below. The submodules may change.
"""

from stochmg.pyomo.building import extensive_form, scenario_creator, scenario_model
from stochmg.pyomo.planning import plan
from stochmg.pyomo.problem import Problem, pareto

__all__ = ["Problem", "extensive_form", "pareto", "plan", "scenario_creator", "scenario_model"]
