"""The errors and warnings that the package raises on purpose."""


class InputError(ValueError):
    """The data or a parameter cannot be used; the message names the cause."""


class ModelFileError(InputError):
    """A model file is damaged, foreign, or written by a newer release."""


class CalibrationWarning(UserWarning):
    """There are too few normal rows to support the false alarm rate that was asked for."""
