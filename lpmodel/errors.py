"""The errors and warnings that lpmodel raises."""


class LpModelError(Exception):
    """The root of every error that lpmodel raises."""


class InputError(LpModelError, ValueError):
    """An argument is malformed, or asks for something that cannot be done."""


class InfeasibleError(LpModelError):
    """No coefficients satisfy the bounds and constraints together."""


class BackendUnavailableError(LpModelError, ImportError):
    """An optional package is missing; the message gives the install command."""


class ConvergenceWarning(UserWarning):
    """A result is the best point found, and is not proven optimal."""


class PrecisionWarning(UserWarning):
    """A value cannot be held accurately in double precision in the form that was asked for."""
