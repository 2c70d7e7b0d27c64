"""The two ways in which sparclink fails on purpose. Each message is whole, and fit for a user."""


class InputError(ValueError):
    """Wrong usage or input. The command line exits 2.

    Examples:
        >>> from sparclink import Codec
        >>> try:
        ...     Codec.load("smal")
        ... except InputError as error:
        ...     print(str(error).partition(";")[0])
        unknown code 'smal' (did you mean 'small'?)
    """


class Failure(RuntimeError):
    """The work failed, or data was lost. The command line exits 1.

    From a graph, the message begins with the name of the block that failed.

    Examples:
        >>> from sparclink import Graph, blocks
        >>> class Broken(blocks.Block):
        ...     takes = {"in": blocks.Kind.BITS}
        ...
        ...     def process(self, frame):
        ...         raise Failure("the device is gone")
        >>> try:
        ...     Graph().connect(blocks.RandomSource(code="small"), Broken()).run()
        ... except Failure as error:
        ...     print(error)
        broken: the device is gone
    """
