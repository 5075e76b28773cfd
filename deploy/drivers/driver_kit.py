"""What the drivers share: their settings, their memory, and the way that the agent calls them."""

import json
import os
import sys
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any

Json = dict[str, Any]


class DriverError(Exception):
    """A failure whose message the operator will read in the controller's event log."""


def settings(table: str) -> Json:
    path = Path(os.environ.get("STORMVANE_DRIVER_SETTINGS", "/etc/stormvane/driver.toml"))
    found: Json | None = tomllib.loads(path.read_text(encoding="utf-8-sig")).get(table)
    if found is None:
        raise DriverError(f"{path} has no [{table}] table")
    return found


def _memory(name: str) -> Path:
    return Path(os.environ["STORMVANE_STATE_DIR"]) / f"{name}.json"


def remember(name: str, links: list[Json]) -> None:
    draft = _memory(name).with_suffix(".new")
    draft.write_text(json.dumps(links))
    draft.replace(_memory(name))


def recall(name: str) -> list[Json]:
    """The links last applied. Losing them is no harm: the agent then applies them again."""
    try:
        links: list[Json] = json.loads(_memory(name).read_text())
    except (FileNotFoundError, ValueError):
        return []
    return links


def main(apply: Callable[[Json], None], report: Callable[[], list[Json]]) -> None:
    try:
        match sys.argv[1:]:
            case ["apply"]:
                apply(json.loads(sys.stdin.buffer.read()))
            case ["report"]:
                print(json.dumps({"links": report()}))
            case _:
                raise DriverError(f"usage: {sys.argv[0]} apply|report")
    except KeyError as missing:
        sys.exit(f"{missing} is missing from the settings, the environment or the input")
    except (DriverError, OSError, ValueError) as error:
        sys.exit(str(error))
