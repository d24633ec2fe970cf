from .base import Atoms as Atoms
from .base import Explanation as Explanation
from .estimator import EstimatorMethod as EstimatorMethod
from .registry import METHODS as METHODS
from .registry import make_method as make_method
from .training import Layout as Layout
from .training import Training as Training
