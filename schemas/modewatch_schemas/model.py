"""The model file: either kind of model, from plain data."""

from modewatch_schemas.convert import convert, resolve, suggest
from modewatch_schemas.errors import FieldError, InputError, quote
from modewatch_schemas.fields import check_format
from modewatch_schemas.learned import LearnedModel
from modewatch_schemas.parameters import with_numbers
from modewatch_schemas.state_space import StateSpaceModel

MODEL_FORMAT, LEARNED_FORMAT = 1, 2

Model = StateSpaceModel | LearnedModel

_KINDS: dict[str, type[Model]] = {"state-space": StateSpaceModel, "autoregressive": LearnedModel}


def parse_model(data: object) -> Model:
    """Validate the content of a model file. A mistake raises a FieldError."""
    if not isinstance(data, dict):
        raise FieldError((), "not a model: expected keys such as format, outputs and modes")
    kind = data.get("kind", "state-space")
    newest = LEARNED_FORMAT if kind == "autoregressive" else MODEL_FORMAT
    check_format(resolve(data.get("format", MODEL_FORMAT)), newest, "model")
    if not isinstance(kind, str) or kind not in _KINDS:
        raise FieldError(("kind",), f"{quote(kind)} is not known; {suggest(str(kind), _KINDS)}")
    if kind == "state-space":
        data = with_numbers(data)
    model: Model = convert(data, _KINDS[kind])
    model.check()
    return model


def require_model(given: object) -> None:
    """For a caller in Python, who may well give the name of a file."""
    if not isinstance(given, Model):
        raise InputError(f"the model is a {type(given).__name__}; give what modewatch.load_model returns")
