"""What format 2 adds to a learned model: a classifier, stays, checks on residuals, and calibration."""

from collections.abc import Sequence
from typing import Annotated

import msgspec
import numpy as np

from modewatch_schemas import shapes
from modewatch_schemas.convert import suggest
from modewatch_schemas.errors import FieldError, Place, quote
from modewatch_schemas.fields import Matrix, Name, Section

LARGEST = 1e200
SPANS = 4
STATISTICS = 4 + 4 * SPANS
"""The features of each channel of the classifier."""
RESIDUALS = 4
"""The kinds that are checked: level, relation, innovation and size."""
MAX_SPAN = 1024
MAX_CLASSIFIED = 64
MAX_PARTNERS = 4

_Real = Annotated[float, msgspec.Meta(gt=-LARGEST, lt=LARGEST)]
_Size = Annotated[float, msgspec.Meta(ge=0, lt=LARGEST)]
_Scale = Annotated[float, msgspec.Meta(gt=1 / LARGEST, lt=LARGEST)]
_Weight = Annotated[float, msgspec.Meta(ge=0, le=100)]
_Count = Annotated[int, msgspec.Meta(ge=0, le=10**12)]
_Samples = Annotated[int, msgspec.Meta(ge=1, le=10**12)]

Tree = list[list[_Real]]
"""Nodes in preorder. A split is [feature, threshold, 1 if a missing value goes left]; a leaf is [score]."""


class Term(Section, frozen=True, kw_only=True):
    """An expert of the classifier: the features that it reads, and what its evidence counts."""

    features: list[_Count]
    weight: _Weight


class Classifier(Section, frozen=True, kw_only=True):
    """Feature 20 i + s is statistic s of channel i, once that is less its `centre` and over its `scale`."""

    channels: list[Name]
    centre: list[_Real]
    scale: list[_Scale]
    spans: list[Annotated[int, msgspec.Meta(ge=2, le=MAX_SPAN)]]
    """The samples over which means, spreads, slopes and roughness are taken."""
    trees_weight: _Weight = 0.0
    linear: Term | None = None
    gaussians: Annotated[list[Term], msgspec.Meta(max_length=8)] = msgspec.field(default_factory=list)


class Gaussian(Section, frozen=True, kw_only=True):
    mean: list[_Real]
    covariance: Matrix


class Scores(Section, frozen=True, kw_only=True):
    """One mode's share of each expert."""

    trees: list[Tree] = msgspec.field(default_factory=list)
    linear: list[_Real] = msgspec.field(default_factory=list)
    """A constant, then a weight for each feature."""
    gaussians: list[Gaussian] = msgspec.field(default_factory=list)


class Stays(Section, frozen=True, kw_only=True):
    """How the mode came and went in training. Lists over modes are in the order of the file."""

    samples: _Samples
    starts: _Count
    """The recordings that began in it."""
    exits: list[_Count]
    """The switches from it to each mode."""
    lengths: list[_Samples]
    """Evenly spaced quantiles of how many samples it lasted."""
    delay: _Count
    """The samples within which it was named on nine of ten held-out switches."""
    weights: list[_Weight]
    """While it is the mode, what the evidence for each other mode counts. Less for one that is like it."""
    evidence: list[_Real]
    """The mean held-out evidence that its samples gave against each mode."""
    hold: _Samples = 3
    """It must lead for so many samples to be named, or for fewer if its stays are short."""


class Levels(Section, frozen=True, kw_only=True):
    """The mode's usual values, for the inputs and then the outputs."""

    mean: list[_Real]
    std: list[_Scale]
    smooth_std: list[_Scale]
    """Of the mean over the calibration's `span`."""
    prevalence: Annotated[float, msgspec.Meta(ge=1e-9, le=1)] = 1.0
    """The share of the training recordings that showed the mode. `fit` writes at least a quarter."""
    like: _Count | None = None
    """For a mode that was taught: the one that it is most like, counted from 0."""


class Check(Section, frozen=True, kw_only=True):
    """What one output should do in one mode. Lists of four are for level, relation, innovation and size."""

    level: list[_Real]
    """A constant, then a weight for each input."""
    partners: list[Name] = msgspec.field(default_factory=list)
    relation: list[_Real]
    """A constant, then a weight for each partner."""
    size: _Real
    """The usual logarithm of the size of its innovations."""
    fast: list[_Scale]
    """The limits on residuals that last `patience` samples."""
    slow: list[_Scale]
    """The limits on their moving averages."""
    loudness: _Scale
    """The limit on the size's long average, above an asset's baseline."""
    wander: list[_Size]
    """How far they wandered on one machine."""
    spread: list[_Size]
    """Their standard deviation between machines."""
    drift: list[_Scale]
    """How far the level and the relation may move from an asset's baseline."""


class Calibrating(Section, frozen=True, kw_only=True):
    """How an asset fits the model to itself."""

    recordings: _Samples
    """That the model was learned from."""
    span: _Samples
    """Gains are estimated from means over so many samples: 1, or one of the classifier's spans."""
    gain_odds: Annotated[list[_Scale], msgspec.Meta(min_length=5, max_length=5)]
    """How likely it is that an asset's gains differ from the model's by 0, 1, 3, 10 and 30%."""


class Excerpt(Section, frozen=True, kw_only=True):
    """Some of the samples that the model was learned from. Only teaching reads them."""

    rows: list[_Samples]
    """Of each recording."""
    machines: list[_Count]
    """The machine of each recording, counted from 0."""
    origin: list[_Real]
    step: list[_Scale]
    """For the inputs and then the outputs. A value is its `origin` and a whole number of steps."""
    data: str
    """Those numbers and the labels, compressed, in Base64."""


def check_known(names: Sequence[str], known: Sequence[str], most: int, place: Place) -> None:
    shapes.check_names(names, most, place, least=0)
    for i, name in enumerate(names):
        if name not in known:
            raise FieldError((*place, i), f"no channel is named {quote(name)}; {suggest(name, known)}")


def check_covariance(rows: Matrix, size: shapes.Size, place: Place) -> None:
    shapes.check_matrix(rows, size, size, place)
    covariance = np.array(rows)
    variance = np.diag(covariance)
    if not ((variance > 1 / LARGEST).all() and (np.abs(covariance) < LARGEST).all()):
        raise FieldError(place, f"needs variances between {1 / LARGEST:g} and {LARGEST:g} on its diagonal")
    # As correlations, so that the units of the outputs do not matter.
    correlation = np.clip(covariance / np.sqrt(variance), -LARGEST, LARGEST) / np.sqrt(variance)[:, None]
    if not np.allclose(correlation, correlation.T, rtol=0, atol=1e-6):
        raise FieldError(place, "is not symmetric")
    if np.linalg.eigvalsh(correlation)[0] < 1e-10:
        raise FieldError(place, "is not positive definite; raise the variances on its diagonal")


def check_classifier(classifier: Classifier, channels: Sequence[str]) -> None:
    check_known(classifier.channels, channels, MAX_CLASSIFIED, ("classifier", "channels"))
    for key in ("centre", "scale"):
        shapes.check_vector(
            getattr(classifier, key), (len(classifier.channels), "channel"), ("classifier", key)
        )
    shapes.check_vector(classifier.spans, (SPANS, "span"), ("classifier", "spans"))
    terms: dict[Place, Term] = {("gaussians", i): term for i, term in enumerate(classifier.gaussians)}
    for place, term in (terms | ({("linear",): classifier.linear} if classifier.linear else {})).items():
        if not term.features or max(term.features) >= _features(classifier):
            problem = f"needs at least one feature, each below {_features(classifier)}"
            raise FieldError(("classifier", *place, "features"), problem)
    for place, term in terms.items():
        size = (len(classifier.gaussians[0].features), "feature of the first")
        shapes.check_vector(term.features, size, ("classifier", *place, "features"))


def check_scores(scores: Scores, classifier: Classifier, place: Place) -> None:
    for i, tree in enumerate(scores.trees):
        if not _is_tree(tree, _features(classifier)):
            raise FieldError(
                (*place, "trees", i), "is not a whole tree of known features; fit the model again"
            )
    size = (1 + len(classifier.linear.features) if classifier.linear else 0, "constant and feature")
    shapes.check_vector(scores.linear, size, (*place, "linear"))
    size = (len(classifier.gaussians), "Gaussian of the classifier")
    shapes.check_vector(scores.gaussians, size, (*place, "gaussians"))
    for i, (gaussian, term) in enumerate(zip(scores.gaussians, classifier.gaussians, strict=True)):
        size = (len(term.features), "feature")
        shapes.check_vector(gaussian.mean, size, (*place, "gaussians", i, "mean"))
        check_covariance(gaussian.covariance, size, (*place, "gaussians", i, "covariance"))


def check_check(check: Check, inputs: Sequence[str], outputs: Sequence[str], place: Place) -> None:
    check_known(check.partners, [*inputs, *outputs], MAX_PARTNERS, (*place, "partners"))
    sizes = {
        "level": (1 + len(inputs), "constant and input"),
        "relation": (1 + len(check.partners), "constant and partner"),
        "drift": (2, "level and relation"),
        **dict.fromkeys(("fast", "slow", "wander", "spread"), (RESIDUALS, "kind of residual")),
    }
    for key, size in sizes.items():
        shapes.check_vector(getattr(check, key), size, (*place, key))


def _features(classifier: Classifier) -> int:
    return STATISTICS * len(classifier.channels)


def _is_tree(tree: Tree, features: int) -> bool:
    wanted = 1
    for node in tree:
        is_split = len(node) == 3 and node[0] in range(features)
        if not wanted or not (is_split or len(node) == 1):
            return False
        wanted += 1 if is_split else -1
    return not wanted
