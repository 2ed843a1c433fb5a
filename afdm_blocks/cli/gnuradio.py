"""`afdm gnuradio`."""

import os
import re
import sys
from importlib import resources
from pathlib import Path

import click


@click.command("gnuradio", no_args_is_help=True)
@click.option(
    "--install",
    "folder",
    is_flag=False,
    flag_value="",
    metavar="[FOLDER]",
    help="Write the blocks there. Default: the folder of Companion's own user blocks.",
)
@click.option("--serve", multiple=True, hidden=True, help="A block's name, then each of its flags.")
def command(folder: str | None, serve: tuple[str, ...]) -> None:
    """Install the blocks for GNU Radio Companion."""
    if serve:
        from afdm_blocks.cli.companion.serving import run

        run(*serve)
        return
    target = Path(os.path.abspath(os.path.expanduser(folder or _default_folder())))  # noqa: PTH100, PTH111
    try:
        _install(target)
    except OSError as error:
        raise click.UsageError(
            f"cannot write to {target}: {error.strerror}. Name a folder that you may write to"
        ) from None
    click.echo(f"Installed in {click.format_filename(target)}")
    if target != _default_folder():
        click.echo("Companion and grcc look there if that folder is in GRC_BLOCKS_PATH.")
    click.echo("In Companion, reload the blocks. They are in the category AFDM.")


def _default_folder() -> Path:
    """Where Companion looks unasked. GNU Radio 3.10.12 has a new folder, and prefers it."""
    if named := os.environ.get("GRC_HIER_PATH"):
        return Path(named)
    state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "gnuradio"
    return state if state.is_dir() else Path.home() / ".grc_gnuradio"


def _install(folder: Path) -> None:
    """Write the templates there, with the paths of that folder and of this interpreter."""
    search = filter(None, os.environ.get("PYTHONPATH", "").split(os.pathsep))
    paths = {
        "FOLDER": str(folder),
        "PYTHON": sys.executable,
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, search)),
    }
    folder.mkdir(parents=True, exist_ok=True)
    for template in resources.files("afdm_blocks.cli.companion").iterdir():
        if template.name.endswith((".block.yml", ".py.in")):
            text = re.sub(
                r'"@(\w+)@"', lambda m: _literal(paths[m[1]]), template.read_text("utf-8")
            )
            (folder / template.name.removesuffix(".in")).write_text(text, "utf-8")


def _literal(path: str) -> str:
    """A Python literal, without any character that YAML or Companion's templates would act on."""
    return '"' + re.sub(r"[^A-Za-z0-9/_. -]", lambda m: f"\\U{ord(m[0]):08x}", path) + '"'
