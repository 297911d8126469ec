"""Tell a method that nobody named from one that was. The command imports this before NumPy."""


class Unnamed(str):
    """The default of a `method` argument. It equals its name, but tells that none was given."""
