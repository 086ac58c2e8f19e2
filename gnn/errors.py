"""The package's one error."""


class GnnError(Exception):
    """A network could not be trained, applied or loaded. The message gives the cause."""
