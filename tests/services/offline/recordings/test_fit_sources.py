"""`fit` on frames, fleets and ranges of labels."""

import pandas as pd
import polars as pl

from modewatch import ReadOptions, fit
from modewatch.offline.fitting.training_set import read_training_set
from tests.support.learning import chiller, chiller_table, fitted_chiller

TABLE = chiller_table(chiller(2500, 1))


def test_a_frame_gives_the_model_of_its_file():
    frame = pd.DataFrame(TABLE.to_dict(as_series=False)).set_index("time")
    model = fitted_chiller().model
    assert fit(frame, label="mode", name=model.name).model == model


def test_ranges_give_the_model_of_the_column(tmp_path):
    stays = TABLE.group_by(pl.col("mode").rle_id().alias("stay"), maintain_order=True)
    ranges = stays.agg(pl.first("mode"), start=pl.min("time"), end=pl.max("time") + 60)
    ranges.drop("stay").write_csv(tmp_path / "log.csv")
    model = fitted_chiller().model
    assert fit(TABLE.drop("mode"), labels=tmp_path / "log.csv", name=model.name).model == model


def test_every_asset_of_a_fleet_is_learned_from():
    fleet = pl.concat(TABLE.with_columns(unit=pl.lit(unit)) for unit in "ab")
    opened = []
    read_training_set([fleet], ReadOptions(asset_column="unit"), "mode", [], None, opened.append)
    assert [(each.asset, each.quality.samples) for each in opened] == [("a", 2500), ("b", 2500)]
