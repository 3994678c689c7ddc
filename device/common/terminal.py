"""What both commands share: finding subcommands, JSON output, progress, and errors without tracebacks."""

import gc
import importlib
import io
import os
import pkgutil
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Annotated, NoReturn

import msgspec
import typer

from device.common.version import VERSION
from wavefive_base.errors import InputError, OperationError

EXIT_FAILED, EXIT_BAD_INPUT, EXIT_INCOMPLETE = 1, 2, 3

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON object on standard output.")]

_EXTRA_OF_MODULE = {
    **dict.fromkeys(("gpiozero", "luma", "PIL", "smbus2", "sounddevice"), "box"),
    **dict.fromkeys(("cryptography", "fastapi", "h5py", "jinja2", "matplotlib"), "lab"),
    **dict.fromkeys(("mne", "pydantic", "starlette", "uvicorn"), "lab"),
    **dict.fromkeys(("dask", "distributed"), "cluster"),
}


def print_json(value: object) -> None:
    """One JSON object on standard output. NaN and infinity become null."""
    print(msgspec.json.encode(value).decode())


def print_remarks(notes: Iterable[str], warnings: Iterable[str] = ()) -> None:
    """On standard error: what was assumed, and what looks wrong."""
    for label, lines in (("note", notes), ("warning", warnings)):
        for line in lines:
            print(f"{label}: {printable(line)}", file=sys.stderr)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """A bar on standard error, if that is a terminal. Gives a function to tell it the work done and due."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task(label, total=None)
        yield lambda done, total: progress.update(task, completed=done, total=total)


@contextmanager
def loading_libraries() -> Iterator[None]:
    """They make many objects and no garbage. Collecting as they load and at exit costs a fifth of a start."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def build_app(commands: ModuleType, summary: str) -> typer.Typer:
    """A command made of every module in the package `commands`."""
    # Our matrices are small, and idle BLAS threads spin. This must come before NumPy is imported.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    app = typer.Typer(
        help=summary,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )

    @app.callback()
    def options(
        version: Annotated[
            bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
        ] = False,
    ) -> None:
        """Holds the options that come before a subcommand."""

    for module in pkgutil.iter_modules(commands.__path__):
        if not module.name.startswith("_"):
            importlib.import_module(f"{commands.__name__}.{module.name}").register(app)
    return app


def run_app(app: typer.Typer, name: str, default_extra: str) -> None:
    """Run the command, turning the operator's problems into one line and an exit status."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # "µV" must not be fatal in an ASCII pipe
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(prog_name=name)
    except InputError as error:
        _fail(name, str(error), EXIT_BAD_INPUT)
    except OperationError as error:
        _fail(name, str(error), EXIT_FAILED)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        _fail(name, f"{place}{error.strerror or error}", EXIT_FAILED)
    except ModuleNotFoundError as error:
        module = (error.name or "").partition(".")[0]
        extra = default_extra if module == "httpx" else _EXTRA_OF_MODULE.get(module)
        if extra is None:
            raise
        advice = f'in the wavefive source folder, run: pip install ".[{extra}]"'
        _fail(name, f"this needs {module}, part of the extra wavefive[{extra}]; {advice}", EXIT_FAILED)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(VERSION)
        raise typer.Exit


def _fail(name: str, message: str, status: int) -> NoReturn:
    print(f"{name}: {printable(message)}", file=sys.stderr)
    sys.exit(status)


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that a file's content cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
