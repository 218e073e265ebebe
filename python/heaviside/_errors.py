"""What a call raises and warns of."""


class HeavisideError(Exception):
    """A call gave no result."""


class SettingsError(HeavisideError, ValueError):
    """A setting is unknown or out of range, or there was nothing to do."""


class InputError(HeavisideError):
    """No input could be read."""


class InputWarning(UserWarning):
    """An input could not be read, or its result needs care."""
