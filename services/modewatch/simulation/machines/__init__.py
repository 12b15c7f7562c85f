"""The example machines that ship with modewatch."""

from pathlib import Path

FOLDER = Path(__file__).parent
NAMES = ("compressor", "converter", "fan", "kiln")
FLEET = FOLDER / "fleet.yaml"


def machine_path(name: str) -> Path:
    return FOLDER / f"{name}.yaml"


def model_path(given: Path) -> Path:
    """A file of that name comes before the example machine."""
    return machine_path(str(given)) if str(given) in NAMES and not given.is_file() else given
