"""The advisor whose features are of version 1: 32 nodes of a swept forest, with no revisions."""

from gnnpr.learning.unseen.graphs import FeatureConfig
from gnnpr.learning.unseen.network import Advisor
from gnnpr.solvers.unseen.evaluation import Effort

_SWEPT = Effort(paths=False, sweeps=True, revisions=0)


class Version1Advisor(Advisor):
    feature_version, feature_config = 1, FeatureConfig(_SWEPT, _SWEPT._replace(searched=True), 32)
