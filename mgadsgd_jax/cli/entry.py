"""Running a command so that whatever goes wrong ends in one line and an exit status."""

import _thread
import atexit
import contextlib
import gc
import io
import logging
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from functools import partial

import click

from mgadsgd_jax.base.errors import InputError
from mgadsgd_jax.cli import cluster
from mgadsgd_jax.cli.commands import mgadsgd

FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    if arguments is None:  # the process is ours
        # Importing and tracing make millions of objects and little garbage. Looking for it, also
        # on the way out, would take a tenth of a short run.
        gc.set_threshold(200_000, 20, 100)
        atexit.register(gc.freeze)
    command = partial(_main, sys.argv[1:] if arguments is None else list(arguments))
    return cluster.as_child(command) if cluster.is_child() else command()


def _main(arguments: list[str]) -> int:
    try:
        with _console():
            return mgadsgd.main(arguments, "mgadsgd", standalone_mode=False, obj=arguments) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message())
        return 0
    except click.UsageError as error:
        return _fail(f"{error.format_message()}{_valid(error)}", BAD_INPUT)
    except InputError as error:
        return _fail(str(error), BAD_INPUT)
    except (click.Abort, KeyboardInterrupt):
        return _fail("interrupted; the same command goes on from what was saved", INTERRUPTED)
    except cluster.LostProcess as error:
        return _fail(str(error), FAILED)
    except OSError as error:
        remedy = "free some space and repeat the command, or choose another --out"
        return _fail(f"{error.filename or 'a file'}: {error.strerror or error}; {remedy}", FAILED)


def _fail(message: str, status: int) -> int:
    click.echo(f"error: {' '.join(message.splitlines())}", err=True)
    return status


def _valid(error: click.UsageError) -> str:
    if error.ctx and isinstance(error, click.NoSuchOption):
        names = [name for option in error.ctx.command.params for name in option.opts]
        return f" The options are: {', '.join(name for name in names if name.startswith('--'))}"
    if error.ctx and error.ctx.command is mgadsgd:
        return f" The commands are: {', '.join(mgadsgd.commands)}"
    return ""


@contextlib.contextmanager
def _console() -> Iterator[None]:
    """Show what the loaders understood, and warnings, as plain lines on standard error."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a legacy console lacks Greek letters
    log, handler = logging.getLogger("mgadsgd_jax"), logging.StreamHandler()
    level, hook = log.level, sys.unraisablehook

    def show(message: Warning | str, *_: object, **__: object) -> None:
        click.echo(f"warning: {message}", err=True)

    def interrupt_again(unraisable: "sys.UnraisableHookArgs") -> None:
        # Python drops a Ctrl-C that lands in a garbage collector's callback, and JAX has one.
        if unraisable.exc_type is KeyboardInterrupt:
            threading.Timer(0.05, _thread.interrupt_main).start()
        else:
            hook(unraisable)

    log.addHandler(handler)
    log.setLevel(logging.INFO)
    sys.unraisablehook = interrupt_again
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
        sys.unraisablehook = hook
