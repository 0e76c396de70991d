"""The errors that a user can act on. The command line prints them as one line and exits with 2."""


class InputError(ValueError):
    """A file, folder, option or setting cannot be used. The message names it and the cause."""


class MissingInputError(InputError):
    """Sound input that lacks what a model needs, such as a waveform or a whole dataset."""
