"""Warning classes. Bad input raises a plain `ValueError`."""


class SkvarWarning(UserWarning):
    """A result was given, but there is a reason to doubt it. Base of all skvar's warnings."""


class DataWarning(SkvarWarning):
    """The data look wrong, or part of them was left out."""


class SmallSampleWarning(SkvarWarning):
    """There are too few rows to see the requested tail."""


class TargetWarning(SkvarWarning):
    """`y` does not look like what follows `X`."""
