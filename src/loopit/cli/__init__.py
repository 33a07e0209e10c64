"""The ``loopit`` command."""

import importlib

import click

from loopit.base.errors import InputError

_COMMANDS = ("check", "reproduce", "estimate", "status", "replay", "export", "report", "publish")


class _BadInput(click.ClickException):
    exit_code = 2


class _Commands(click.Group):
    """Imports a subcommand's module only when it is used, and reports bad input plainly."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        return importlib.import_module(f"loopit.cli.{cmd_name}").command

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except (InputError, OSError) as error:
            raise _BadInput(str(error)) from error
        except MemoryError as error:
            raise _BadInput(f"out of memory: {str(error) or 'the input is too large'}") from error


@click.group(cls=_Commands)
@click.version_option(package_name="loopit")
def main() -> None:
    """Check Bayesian models with LOO-PIT, and reproduce the study of Tesso and Vehtari."""
