"""What every rule of service offers."""

from typing import Protocol

from gnnpr.model.amounts import Utility
from gnnpr.model.restoration import Restoration
from gnnpr.model.timetable import Timetable


class Service(Protocol):
    """A rule of service for one network. It knows nothing of crews, so problems that differ in them share it."""

    @property
    def full(self) -> Utility:
        """What the wholly repaired network serves in a step."""

    def restoration(self, timetable: Timetable) -> Restoration:
        """The service over the course of a timetable."""
