"""Refusal of settings that cannot change while a block runs."""

from collections.abc import Collection, Iterable

from afdm_blocks.runtime import Block


def check_changes(block: Block, names: Iterable[str], allowed: Collection[str]) -> None:
    """Raise a ValueError for the first of `names` that is not `allowed`."""
    for name in names:
        if name not in allowed:
            raise ValueError(
                f"{type(block).__name__} cannot change {name!r} while it runs, "
                f"only {', '.join(allowed)}"
            )
