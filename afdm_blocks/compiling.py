"""Lets the runtime learn that a kernel must be compiled, though neither side imports the other."""

from collections.abc import Callable

#: What to do before the next kernel that is not in the cache, if the cache can be written.
#: Each is taken from the list and called once.
before_next: list[Callable[[], None]] = []
