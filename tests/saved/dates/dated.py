"""The function behind dated.nc, whose file does not say in what resolution its dates were held."""

import numpy as np
import pandas as pd
import pymc as pm

DAYS = np.array(["2001-01-01", "2002-03-01"], dtype="datetime64[D]")
HAULS = pd.DatetimeIndex(["2001-06-01 06:30", "2001-06-01 18:00"]).as_unit("us")


def dated():
    pm.modelcontext(None).add_coords({"day": DAYS, "haul": HAULS})
    level = pm.Normal("level", dims="day")
    pm.Normal("seen", level.mean(), observed=[0.5, 1.5], dims="haul")
