"""The kinds that `fit` chooses among. The first wins a tie."""

from covary.fitting.dependence.autoregression.proposal import Autoregression
from covary.fitting.protocols import Dependence

KINDS: list[Dependence] = [Autoregression()]
