"""The errors and warnings that lpmodel raises."""


class LpModelError(Exception):
    """The root of every error that lpmodel raises."""


class InputError(LpModelError, ValueError):
    """An argument is malformed, or asks for something that cannot be done or cannot fit in memory."""


class InfeasibleError(LpModelError):
    """No coefficients satisfy the bounds and constraints together. This is proven; the message names those involved."""


class UnboundedError(LpModelError):
    """A linear term lets the objective fall without end."""


class BackendUnavailableError(LpModelError, ImportError):
    """An optional package is missing; the message gives the install command."""


class ConvergenceWarning(UserWarning):
    """A result is the best point found, and is not proven optimal."""


class PrecisionWarning(UserWarning):
    """Double precision cannot hold a value in the form asked for, or cannot tell some columns or limits apart."""
