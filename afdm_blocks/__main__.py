"""`python -m afdm_blocks` is the `afdm` command."""

from afdm_blocks.cli import main

if __name__ == "__main__":
    main()
