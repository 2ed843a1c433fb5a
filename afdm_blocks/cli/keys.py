"""`afdm keys`."""

from pathlib import Path

import click

from afdm_blocks.runtime import make_keys


@click.command("keys")
@click.argument("parts", nargs=-1, required=True)
@click.option(
    "--out", type=Path, default="keys", show_default=True, metavar="DIR", help="Where they go."
)
def command(parts: tuple[str, ...], out: Path) -> None:
    """Make a key pair for each part of a flowgraph, as in: afdm keys tx rx."""
    try:
        make_keys(out, parts)
    except ValueError as error:
        raise click.UsageError(str(error)) from error
    except OSError as error:
        raise click.UsageError(f"cannot write to {out} ({error.strerror}): change --out") from error
    names = list(dict.fromkeys(parts))
    for name in names:
        files = [f"{name}.key_secret", *(f"{peer}.key" for peer in names if peer != name)]
        click.echo(f"Copy to the host of {name}: {' '.join(str(out / file) for file in files)}")
