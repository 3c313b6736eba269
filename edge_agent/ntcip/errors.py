"""What goes wrong between the daemon and a controller. The texts are clauses, with no capital or full stop."""

from edge_agent.errors import RunError


class SnmpError(RunError):
    """The controller did not answer, or did not do as asked."""


class NoAnswerError(SnmpError):
    """A SET that ends in this may or may not have been applied."""


class RefusedError(SnmpError):
    """The controller answered with the SNMP error-status `error`."""

    def __init__(self, message: str, error: int) -> None:
        super().__init__(message)
        self.error = error


class InterferenceError(SnmpError):
    """Someone else has begun to edit the controller since it was read, so nothing was written."""


class ForbiddenError(SnmpError):
    """Our own gate stopped a SET before it was sent."""


class PlanRefusedError(Exception):
    """A plan cannot or will not run. It is not tried again."""
