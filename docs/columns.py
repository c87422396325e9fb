"""The lists of observation columns, from the docstrings of the tuples that define them."""

import inspect

from v2x_gym.views import added_features, features, flat, road_features
from v2x_gym.views.candidates import layout as candidates
from v2x_gym.views.discrete import layout as discrete

PARTS = {
    "candidates": {
        "`situation`": [candidates.Situation],
        "`candidates`": [candidates.Option, candidates.Candidate, candidates.Pressure],
        "`pending`": [candidates.Pending, candidates.Rivalry, candidates.Alone],
    },
    "discrete": {
        "`task`": [discrete.OwnTask],
        "`choices`": [discrete.Terms, discrete.Broadcast],
        "`state`": [discrete.CellLoad, discrete.RsuLoad, discrete.RoadLoad],
    },
    "flat": {
        "`request`": [features.RequestFeatures],
        "`system`": [features.SystemFeatures],
        "`later`": [flat.LaterFeatures],
        "`subtask0` and on": [features.SubtaskFeatures],
        "`rsu0` and on": [features.RsuFeatures],
        "`helper0` and on": [features.HelperFeatures, flat.BidFeatures],
        "`offer`": [flat.OfferFeatures],
        "`weight`": [flat.WeightFeatures],
        "`objective`": [features.ObjectiveFeatures],
        "`online`": [added_features.TrendFeatures],
        "`ahead1` to `ahead4`": [added_features.AheadFeatures],
        "`local`": [added_features.LocalFeatures],
        "`queue`": [added_features.QueueFeatures],
        "`task`, on a road": [road_features.ClassFeatures],
        "`cell0` and `cell1`": [road_features.CellFeatures],
        "`cloud`": [road_features.CloudFeatures],
    },
}


def columns(view):
    """As Markdown, with a heading for each part."""
    blocks = []
    for title, parts in PARTS[view].items():
        blocks += [f"### {title}", *map(inspect.getdoc, parts)]
    return "\n\n".join(blocks)
