"""Costs quoted from Tables 1 to 4 of the paper, by number of units. We did not measure these."""

_SIZES = 10, 20, 40, 60, 80, 100
_COLUMNS: dict[str, dict[str, tuple[int | None, ...]]] = {
    "best": {
        "BRKGA": (564806, 1120481, 2248205, 3358379, 4483842, 5608875),
        "GA": (563977, 1125516, 2249715, 3375065, 4505614, 5626514),
        "MRCGA": (564244, 1125035, 2246622, 3367366, 4489964, 5610031),
        "LRGA": (564800, 1122622, 2242178, 3371079, 4501844, 5613127),
    },
    # At 60 units one figure is missing from Tables 2 and 3. SM is taken to be the missing one,
    # since the figures that remain continue MRCGA's series.
    "mean": {
        "BRKGA": (565056, 1121655, 2253117, 3364051, 4485831, 5615193),
        "MRCGA": (564467, 1126199, 2249609, 3371036, 4497346, 5616957),
        "SM": (566787, 1128213, 2249589, None, 4494378, 5616699),
    },
    "worst": {
        "BRKGA": (565672, 1123746, 2262701, 3374920, 4494916, 5628072),
        "GA": (565606, 1128790, 2256824, 3382886, 4527847, 5646529),
        "MRCGA": (565756, 1128326, 2252076, 3375815, 4505511, 5623248),
        "SM": (567022, 1128403, 2249589, None, 4494439, 5616900),
    },
}
COSTS = {
    figure: {method: dict(zip(_SIZES, costs)) for method, costs in methods.items()}
    for figure, methods in _COLUMNS.items()
}
DEVIATION_PERCENT = dict(zip(_SIZES, (0.04, 0.1, 0.21, 0.19, 0.1, 0.11)))
SECONDS_PER_RUN = dict(zip(_SIZES, (5.6, 24.6, 115.5, 292.6, 656.2, 1201.9)))
