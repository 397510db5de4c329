"""The errors that Halflie raises on purpose. Each message is fit to show to a user."""


class HalflieError(Exception):
    """Base of every deliberate error."""


class InputError(HalflieError, ValueError):
    """A value or a file is not usable. The message names it and says what is allowed."""


class InstrumentError(HalflieError):
    """The instrument failed or refused. The message says what to do."""


class StrategyError(HalflieError):
    """A strategy asked for what the rig cannot do, or gave an answer that is none."""


class LogError(HalflieError):
    """A log could not be written during a run. What was written before is kept."""


def describe_error(error: Exception) -> str:
    """A failure in words. One that Halflie did not raise on purpose is said to be so."""
    return str(error) if isinstance(error, HalflieError) else f"Unexpected error: {error!r}"
