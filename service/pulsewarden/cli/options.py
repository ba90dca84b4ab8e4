"""Gives a command its flags from the fields of `Settings`, so that each is described once."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any

import typer

from pulsewarden.settings import ENV_PREFIX, Settings, load_settings

Command = Callable[..., None]

# A flag's placeholder in --help, by the last word of its name.
_PLACEHOLDERS = {
    "backlog": "N",
    "beds": "N",
    "cert": "FILE",
    "connections": "N",
    "h": "HOURS",
    "key": "FILE",
    "s": "SECONDS",
    "shards": "N",
}


def with_settings(*names: str) -> Callable[[Command], Command]:
    """Replace a command's parameter `settings` with one flag for each named field."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def run(**arguments: Any) -> None:
            flags = {name: arguments.pop(name, None) for name in names}
            given = {name: value for name, value in flags.items() if value is not None}
            command(settings=load_settings(**given), **arguments)

        own = inspect.signature(command, eval_str=True).parameters.values()
        parameters = [*(p for p in own if p.name != "settings"), *map(_flag, names)]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def _flag(name: str) -> inspect.Parameter:
    field = Settings.model_fields[name]
    last_word = name.rpartition("_")[2]
    option = typer.Option(
        f"--{name.replace('_', '-')}",
        help=field.description,
        envvar=f"{ENV_PREFIX}{name.upper()}",
        metavar=_PLACEHOLDERS.get(last_word, last_word.upper()),
        show_default=False if field.default in (None, ()) else str(field.default),
    )
    # Flags stay text here: `Settings` parses and checks flags and variables alike.
    annotation = Annotated[str | None, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )
