"""How a fit ended."""

import enum


class Status(enum.IntEnum):
    """How one sample's fit ended. Arrays of statuses hold these integers.

    >>> import aptjax as apt
    >>> apt.Status(1)
    <Status.BOUNDARY: 1>
    """

    CONVERGED = 0
    """The best optimum found is interior: the gradient vanishes and the curvature is positive."""
    BOUNDARY = 1
    """The best value lies on a bound, or is approached as a parameter runs to a limit."""
    FLAT = 2
    """The data do not identify the parameters: the curvature is singular."""
    NO_SOLUTION = 3
    """The moment equations have no root. The parameters are the nearest point."""
    NOT_CONVERGED = 4
    """The solver gave up."""
    INVALID_DATA = 5
    """This sample cannot be fitted. Its parameters are NaN."""

    def __str__(self) -> str:
        return self.name
